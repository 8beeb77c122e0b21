package nhc

import "nhcd/nhc/internal/scheduler"

// runScheduler feeds the scheduler of the pair whose upper tier is t, and applies
// its decisions.
func (c *Cache) runScheduler(t int) {
	l := c.levels[t]
	before := c.pairTotals(t)
	for d := l.scheduler.Decision(); d.Period > 0 && c.sleep(d.Period); {
		totals := c.pairTotals(t)
		sample := totals
		sample.Subtract(&before)
		before = totals

		l.scheduler.Observe(&sample)
		d = l.scheduler.Decision()
		l.route(d)
	}
}

// pairTotals returns all that a pair has done, as one sample.
func (c *Cache) pairTotals(t int) scheduler.Sample {
	s := scheduler.Sample{Elapsed: c.clock.Now(), Upper: c.traffic(t), Next: c.traffic(t + 1)}
	for _, w := range *c.workers.Load() {
		pair := &w.counters.tiers[t]
		s.Hits += pair.hits.Load()
		s.Shed += pair.shed.Load()
		s.Blocked += pair.blocked.Load()
		s.Misses += pair.misses.Load()
	}
	s.Lower = s.Next
	for lower := t + 2; lower < len(c.levels); lower++ {
		traffic := c.traffic(lower)
		s.Lower.Add(&traffic)
	}
	return s
}

// traffic returns the reads that tier t has served.
func (c *Cache) traffic(t int) (total scheduler.Traffic) {
	for _, w := range *c.workers.Load() {
		w.counters.tiers[t].traffic.addTo(&total)
	}
	return total
}
