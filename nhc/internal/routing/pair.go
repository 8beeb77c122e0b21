// Package routing runs the policies of a pair of adjacent tiers: it feeds the pair's scheduler
// from the counters, and publishes what that decides for the event loops to follow.
//
// It has no locks, and touches no item.
package routing

import (
	"context"
	"math/rand/v2"
	"sync/atomic"
	"time"

	"nhcd/internal/clock"
	"nhcd/internal/config"
	"nhcd/internal/tier"
	"nhcd/nhc/internal/count"
	"nhcd/nhc/internal/promotion"
	"nhcd/nhc/internal/scheduler"
)

// A Pair is a tier and the next. It is safe for concurrent use.
type Pair struct {
	// Promotion judges copies from below into the upper tier.
	Promotion promotion.Policy

	hits        *promotion.Adaptive // that policy, if it is the one that hears of hits
	upper       int
	settings    config.NHC // belongs to Run
	timesCopies bool
	counts      *count.Sets
	clock       *clock.Clock
	changes     chan config.NHC
	shedBelow   atomic.Uint64 // a hit is shed if a random 32-bit number is below this
	decision    atomic.Pointer[scheduler.Decision]
}

// New returns the pair whose upper tier is t of a list.
func New(tiers []config.Tier, t int, counts *count.Sets, clk *clock.Clock) (_ *Pair, err error) {
	p := &Pair{upper: t, settings: tiers[t].NHC, timesCopies: tiers[t].Promotion == config.ROI, counts: counts, clock: clk, changes: make(chan config.NHC)}
	p.publish(scheduler.New(p.settings).Decision())
	if p.Promotion, err = promotion.New(tiers[t], tiers[0].Size, p.costs); err != nil {
		return nil, err
	}
	p.hits, _ = p.Promotion.(*promotion.Adaptive)
	return p, nil
}

// NoteHit is for a read whose fastest copy is in the upper tier.
func (p *Pair) NoteHit(hash uint64) {
	if p.hits != nil {
		p.hits.Read(hash)
	}
}

// Decision returns the one that is in force.
func (p *Pair) Decision() *scheduler.Decision { return p.decision.Load() }

// ShedsAny reports whether Sheds can be true for now.
func (p *Pair) ShedsAny() bool { return p.shedBelow.Load() != 0 }

// Sheds is the load_admit decision for one hit.
func (p *Pair) Sheds(random *rand.PCG) bool {
	return p.ShedsAny() && random.Uint64()>>32 < p.shedBelow.Load()
}

func (p *Pair) publish(d scheduler.Decision) {
	if last := p.decision.Load(); last != nil && *last == d {
		return // leaves the cache line that every hit reads alone
	}
	p.shedBelow.Store(uint64((1 - d.LoadAdmit) * (1 << 32)))
	p.decision.Store(&d)
}

// Reschedule gives Run new settings. If they are the same, the scheduler keeps what it has learnt.
func (p *Pair) Reschedule(ctx context.Context, settings config.NHC) {
	select {
	case p.changes <- settings:
	case <-ctx.Done():
	}
}

// Run feeds the scheduler, and applies its decisions.
func (p *Pair) Run(ctx context.Context) {
	s, before := scheduler.New(p.settings), p.totals()
	for {
		d := s.Decision()
		p.publish(d)
		var sampled <-chan time.Time
		if d.Period > 0 {
			sampled = time.After(d.Period)
		}
		select {
		case <-ctx.Done():
			return
		case newer := <-p.changes:
			if newer != p.settings {
				p.settings, s, before = newer, scheduler.New(newer), p.totals()
			}
		case <-sampled:
			totals := p.totals()
			sample := totals
			sample.Subtract(&before)
			before = totals
			s.Observe(&sample)
		}
	}
}

// totals returns all that the pair has done, as one sample.
func (p *Pair) totals() scheduler.Sample {
	t := p.upper
	s := scheduler.Sample{Elapsed: p.clock.Now(), Upper: p.counts.Traffic(t), Next: p.counts.Traffic(t + 1)}
	for _, set := range p.counts.All() {
		pair := &set.Tiers[t]
		s.Hits += pair.Hits.Load()
		s.Shed += pair.Shed.Load()
		s.Blocked += pair.Blocked.Load()
		s.Misses += pair.Misses.Load()
	}
	s.Lower = s.Next
	for lower := t + 2; lower < tier.Max; lower++ {
		traffic := p.counts.Traffic(lower)
		s.Lower.Add(&traffic)
	}
	return s
}
