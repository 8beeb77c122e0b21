package nhc

import (
	"math"

	"nhcd/internal/config"
	"nhcd/internal/index"
	"nhcd/nhc/internal/catalog"
)

// A route is where a read goes.
type route struct {
	top    int  // the fastest tier with a copy; the read missed in those above
	tier   int  // the tier that serves it
	mirror bool // it would have gone lower, and should be given a copy there
}

// route is the load_admit decision. From the fastest copy down, each pair either
// keeps the read or sheds it to the next, which decides again.
func (w *Worker) route(e *index.Entry, hash uint64) route {
	c := w.cache
	r := route{top: e.Top(), tier: e.Top()}
	if !c.catalog.IsLast(r.top) {
		c.pairs[r.top].NoteHit(hash)
	}
	for ; !c.catalog.IsLast(r.tier); r.tier++ {
		pair := &w.counters.Tiers[r.tier]
		pair.Hits.Add(1)
		if !c.pairs[r.tier].Sheds(&w.random) {
			break
		}
		if !e.Has(r.tier + 1) {
			pair.Blocked.Add(1)
			r.mirror = !w.skipsMirror(e, r.tier+1)
			break
		}
		pair.Shed.Add(1)
	}
	return r
}

// mirrorBurst is how far a worker may mirror ahead of its budget.
const mirrorBurst = 256 << 10

// A mirrorBudget is a worker's token bucket for one pair. Mirroring spends the lower
// tier's bandwidth to be able to use it later, and the scheduler allows it a share of
// the bytes that the upper tier serves.
type mirrorBudget struct {
	debt   int64
	served uint64 // the upper tier's bytes when the debt was last paid down
}

// mirror gives a dirty item a copy in the next tier, so that later reads of it can
// be shed. Under write-back the hottest items would never get one otherwise.
func (w *Worker) mirror(p catalog.Snapshot, size int) {
	t := p.From.Tier
	budget, served := &w.mirrors[t], w.counters.Tiers[t].Traffic.Bytes.Load()
	earned := int64(math.Ceil(float64(served-budget.served) * w.cache.pairs[t].Decision().Mirror))
	*budget = mirrorBudget{max(0, budget.debt-earned), served}
	if budget.debt < mirrorBurst && w.cache.crew.Offer(w.number, t+1, p, size) {
		budget.debt += int64(size)
	}
}

// Reschedule gives each pair the NHC settings of its upper tier in a list like the cache's
// own. A pair whose settings are unchanged keeps what its scheduler has learnt.
func (c *Cache) Reschedule(tiers []config.Tier) {
	for t, pair := range c.pairs {
		pair.Reschedule(c.ctx, tiers[t].NHC)
	}
}

// skipsMirror makes a rewritten item earn its mirror in tier t, if that is flash, by being
// wanted there several times before it is next replaced.
func (w *Worker) skipsMirror(e *index.Entry, t int) bool {
	const tries = 4
	if !e.Rewritten() || !w.catalog.IsFlash(t) || w.random.Uint64()%tries == 0 {
		return false
	}
	w.counters.Tiers[t].HeldRewritten.Add(1)
	return true
}
