package nhc

import (
	"time"

	"nhcd/internal/config"
	"nhcd/nhc/internal/scheduler"
)

// Reschedule gives each pair the NHC settings of its upper tier in a list like the cache's
// own. A pair whose settings are unchanged keeps what its scheduler has learnt.
func (c *Cache) Reschedule(tiers []config.Tier) {
	for t, l := range c.levels[:len(c.levels)-1] {
		select {
		case l.reschedule <- tiers[t].NHC:
		case <-c.closing:
		}
	}
}

// runScheduler feeds the scheduler of the pair whose upper tier is t, and applies
// its decisions.
func (c *Cache) runScheduler(t int) {
	l := c.levels[t]
	settings, s, before := l.NHC, scheduler.New(l.NHC), c.pairTotals(t)
	for {
		d := s.Decision()
		l.route(d)
		var sampled <-chan time.Time
		if d.Period > 0 {
			sampled = time.After(d.Period)
		}
		select {
		case <-c.closing:
			return
		case newer := <-l.reschedule:
			if newer != settings {
				settings, s, before = newer, scheduler.New(newer), c.pairTotals(t)
			}
		case <-sampled:
			totals := c.pairTotals(t)
			sample := totals
			sample.Subtract(&before)
			before = totals
			s.Observe(&sample)
		}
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
