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
		case <-c.ctx.Done():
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
		case <-c.ctx.Done():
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
	s := scheduler.Sample{Elapsed: c.clock.Now(), Upper: c.counts.Traffic(t), Next: c.counts.Traffic(t + 1)}
	for _, set := range c.counts.All() {
		pair := &set.Tiers[t]
		s.Hits += pair.Hits.Load()
		s.Shed += pair.Shed.Load()
		s.Blocked += pair.Blocked.Load()
		s.Misses += pair.Misses.Load()
	}
	s.Lower = s.Next
	for lower := t + 2; lower < len(c.levels); lower++ {
		traffic := c.counts.Traffic(lower)
		s.Lower.Add(&traffic)
	}
	return s
}
