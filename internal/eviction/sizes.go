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
	const kept = 0.8
	m.usualStep = estimate{m.usualStep.hits*kept + float64(tick.sizeSteps), m.usualStep.base*kept + float64(tick.sized)}
	usual := float64(sizeAt(int((m.usualStep.hits + float64(m.arrivals)) / (m.usualStep.base + 1))))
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
