package eviction

import (
	"math"
	"slices"
)

const (
	// An estimate rests on about its last hitsRemembered hits, real or expected. So one that has much
	// evidence follows a change of load within a tick. With none it fades, by half in a fill.
	hitsRemembered = 48
	fade           = 0.96

	// So much of the prior is added to every worth. It orders the items that have no hits to show.
	tieBreak = 1.0 / 256

	// Worth goes by hits for each byte, up to this many times the usual size. Beyond that a hit counts for
	// its bytes, or no large item would stay among small ones, however popular.
	largeAt = 7

	// Sizes may differ in popularity, by a factor for each group of them and each kind of class.
	sizeGroups = 12
	kinds      = int(readOnce) + 1
	// Such a factor starts as if so many hits had confirmed that it is 1.
	sizeDoubt = 6
)

// An estimate is hits over what they are compared with.
type estimate struct{ hits, base float64 }

// add takes the evidence of some ticks.
func (e *estimate) add(hits, base, expected, remembered float64, ticks Tick) {
	kept, perTick := 1.0, fade/(1+max(hits, expected)/float64(ticks)/remembered)
	for range ticks {
		kept *= perTick
	}
	e.hits, e.base = e.hits*kept+hits, e.base*kept+base
}

// A model has the chance of a hit in one tick, for an item that has had none since its last use.
type model struct {
	byAge    [classes][ages]estimate     // against the subjects
	bySize   [kinds][sizeGroups]estimate // against the hits that byAge had expected
	sizes    moments
	period   Tick    // of its learning
	arrived  moments // of new items, by their bytes
	arrivals int     // their mean sizeStep
}

// prior is that chance before any evidence: reads make it higher, and age lower.
func prior(class Class, age int) float64 {
	weight := 1.0
	if class.IsRead() {
		weight = 4 * float64(max(1, class-readOnce))
	}
	return 0.05 * weight / (float64(ageStarts[age]+ageStarts[age+1])/2 + 3)
}

// chance counts the prior as one hit, and as less the longer that it has been wrong.
func (m *model) chance(class Class, age int) float64 {
	e, prior := &m.byAge[class][age], prior(class, age)
	return min((e.hits+1/(1+max(0, e.base*prior-e.hits)/4))/(e.base+1/prior), 0.99)
}

// floors returns the least score of a popular item, whatever its size. A scan has ages that nothing is known
// of yet, and would otherwise evict what was popular before it. Any load with hits is worth more.
func (m *model) floors(sizeScores *[sizeSteps]score) (byAge [ages]score) {
	for age := range byAge {
		byAge[age] = sizeScores[m.arrivals] + scoreOf(3*prior(Written, max(age, exactAges)))
	}
	return byAge
}

// learn takes the evidence of a tick, and returns the scores for the next.
func (m *model) learn(tick *evidence, now Tick) *scores {
	var bySize [kinds][sizeGroups]estimate
	for class := range Class(classes) {
		for age := 1; age < ages; age++ {
			var sum estimate
			chance := m.chance(class, age)
			for group := range sizeGroups {
				hits, subjects := float64(tick.hits[class][age][group]), float64(tick.subjects[class][age][group])
				e := &bySize[kindOf(class)][group]
				sum.hits, sum.base, e.hits, e.base = sum.hits+hits, sum.base+subjects, e.hits+hits, e.base+subjects*chance
			}
			m.byAge[class][age].add(sum.hits, sum.base, sum.base*chance, hitsRemembered, m.period)
		}
	}

	sizeScores := m.weighSizes(tick)
	m.noteArrivals(tick)
	s := &scores{floors: m.floors(sizeScores)}
	for kind := range kinds {
		for group, seen := range bySize[kind] {
			e := &m.bySize[kind][group]
			e.add(seen.hits, seen.base, seen.base, 2*hitsRemembered, m.period)
			s.hasHits = s.hasHits || e.hits >= 1
		}
	}
	for kind := range kinds {
		s.bySize[kind] = m.rateSizes(sizeScores, kind, s.hasHits)
	}
	for class := range Class(classes) {
		byAge, forAFill := m.rate(class, s.hasHits)
		if s.byAge[class], s.forAFill[class] = byAge, forAFill; !class.IsRead() {
			for age := range safeAge {
				byAge[age] = topScore
			}
		}
		for age := range ages {
			s.least[class][age] = slices.Min(byAge[:age+1])
		}
	}
	return s.at(now)
}

// rate returns the score of each age: the most hits for each tick that an item would bring, if it
// were kept for the best time (its Gittins index). So one whose only read comes late is worth the wait.
// Beyond two fills it does not look ahead, as the evidence there may be of a load that has ended.
// forAFill is the same for an item that is kept for just that long.
func (m *model) rate(class Class, hasHits bool) (byAge, forAFill [ages]score) {
	var stays, lasts [ages]float64 // the share that has no hit at an age, and the mean ticks spent there
	for age := 1; age < ages; age++ {
		chance := m.chance(class, age)
		stays[age] = math.Pow(1-chance, float64(ticksOf(age)))
		lasts[age] = (1 - stays[age]) / chance
	}
	for age := 1; age < ages; age++ {
		left, ticks, best := 1.0, 0.0, 0.0
		for until := age; hasHits && until <= max(age, exactAges); until++ {
			left, ticks = left*stays[until], ticks+left*lasts[until]
			best = max(best, (1-left)/ticks)
		}
		byAge[age] = scoreOf(best + tieBreak*prior(class, age))

		left = 1
		for until, ticks := age, Tick(TicksPerFill); hasHits && until < ages && ticks > 0; until++ {
			spent := min(ticks, ticksOf(until))
			left, ticks = left*(1-(1-stays[until])*float64(spent)/float64(ticksOf(until))), ticks-spent
		}
		forAFill[age] = scoreOf((1-left)/TicksPerFill + tieBreak*prior(class, age))
	}
	byAge[0], forAFill[0] = byAge[1]+1, forAFill[1]+1
	return byAge, forAFill
}
