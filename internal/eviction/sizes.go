package eviction

import (
	"math"
	"math/bits"
)

func sizeGroup(size int) int { return min(max(bits.Len(uint(size))-7, 0)*2/3, sizeGroups-1) }

// sizeOfGroup returns one in its middle.
func sizeOfGroup(group int) int { return int(128 * math.Exp2(1.5*float64(group))) }

// A sizeStep is a quarter of a doubling.
const sizeSteps = 4 * 32

func sizeStep(size int) int {
	exponent := bits.Len32(uint32(size)|4) - 3
	return 4*exponent + size>>exponent&3
}

func sizeAt(step int) int { return (4 + step%4) << (step / 4) }

// weighSizes returns the score of a hit in each tick, for each size.
func (m *model) weighSizes(tick *evidence) *[sizeSteps]score {
	usual := m.usualSize(tick.sizes)
	all := new([sizeSteps]score)
	for step := range all {
		all[step] = middleScore + scoreOf(max(1/float64(sizeAt(step)), 1/(largeAt*usual)))
	}
	return all
}

// rateSizes returns what each size adds to a score. Without hits there is nothing to gain by size.
func (m *model) rateSizes(sizeScores *[sizeSteps]score, kind int, hasHits bool) (bySize [sizeSteps]score) {
	var factors [sizeGroups]score
	for group, e := range m.bySize[kind] {
		factors[group] = scoreOf((e.hits + sizeDoubt) / (e.base + sizeDoubt))
	}
	for step := range bySize {
		if bySize[step] = sizeScores[step] + factors[sizeGroup(sizeAt(step))]; !hasHits {
			bySize[step] = sizeScores[m.arrivals]
		}
	}
	return bySize
}

// usualSize is the mean that the sizes would have if they were log-normal. Unlike their own, it is not
// moved by a few that are very large.
func (m *model) usualSize(tick moments) float64 {
	const kept, logOfStep = 0.8, math.Ln2 / 4
	s := &m.sizes
	if *s = (moments{s.count*kept + tick.count, s.sum*kept + tick.sum, s.squares*kept + tick.squares}); s.count < 1 {
		return float64(sizeAt(m.arrivals))
	}
	mean := s.sum / s.count
	variance := (s.squares/s.count - mean*mean) * logOfStep * logOfStep
	return float64(sizeAt(0)) * math.Exp(mean*logOfStep+variance/2)
}

// noteArrivals takes the sizes of the items that are new in a tick. A cache of few items needs several ticks for their mean.
func (m *model) noteArrivals(tick *evidence) {
	const remembered = 64 // subjects
	var count, bytes, steps float64
	for class := range readOnce {
		for group, subjects := range tick.subjects[class][1] {
			size := sizeOfGroup(group)
			weight := float64(subjects) * float64(max(int64(size), tick.bytesPerSubject))
			count, bytes, steps = count+float64(subjects), bytes+weight, steps+weight*float64(sizeStep(size))
		}
	}
	if a, kept := &m.arrived, max(0, 1-count/remembered); count > 0 {
		a.count, a.sum = a.count*kept+bytes, a.sum*kept+steps
		m.arrivals = int(a.sum/a.count + 1e-6) // or equal sizes might round down
	}
}
