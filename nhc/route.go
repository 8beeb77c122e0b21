package nhc

import (
	"math"
	"time"

	"nhcd/internal/index"
	"nhcd/internal/tier"
)

// A route is where a read goes.
type route struct {
	top    int  // the fastest tier with a copy; the read missed in those above
	tier   int  // the tier that serves it
	mirror bool // it would have gone lower, had there been a copy
}

// route is the load_admit decision. From the fastest copy down, each pair either
// keeps the read or sheds it to the next, which decides again.
func (w *Worker) route(e *index.Entry) route {
	c := w.cache
	r := route{top: e.Top(), tier: e.Top()}
	for ; !c.isLast(r.tier); r.tier++ {
		pair := &w.counters.tiers[r.tier]
		pair.hits.Add(1)
		if below := c.levels[r.tier].shedBelow.Load(); below == 0 || w.random.Uint64()>>32 >= below {
			break
		}
		if r.mirror = !e.Has(r.tier + 1); r.mirror {
			pair.blocked.Add(1)
			break
		}
		pair.shed.Add(1)
	}
	return r
}

// admitAbove offers an item to the tiers above the fastest that has it. It returns
// when an emulated DRAM has taken it, if it does.
func (w *Worker) admitAbove(top int, p *parcel) (due time.Duration) {
	for t := top - 1; t >= 0; t-- {
		if w.admit(t, p) && t == 0 {
			w.counters.tiers[p.from.tier].promotedFrom.Add(1)
			due = w.chargeDRAMWrite(len(p.record))
		}
	}
	return due
}

// admit is the data_admit decision, for an item that a read found only below
// tier t. Promotion copies and does not move, as shedding needs both copies.
func (w *Worker) admit(t int, p *parcel) (promoted bool) {
	pair := &w.counters.tiers[t]
	pair.misses.Add(1)
	if promoted = w.cache.levels[t].decision.Load().DataAdmit && w.promote(t, p); promoted {
		pair.promotions.Add(1)
	} else {
		pair.bypassed.Add(1)
	}
	return promoted
}

// promote copies an item to tier t, unless that would mean waiting.
func (w *Worker) promote(t int, p *parcel) bool {
	c := w.cache
	if t > 0 {
		return c.levels[t].copies.offer(*p, len(p.record))
	}
	if len(w.stalled) > 0 {
		return false // writers come first
	}
	meta := p.record.Meta()
	meta.Accessed = w.unixNow
	for {
		var e index.Entry
		shard := c.index.Lock(p.hash)
		shard.Find(p.hash, &e)
		wanted := !e.Has(0) && c.isCurrent(p, &e) && c.hasSlot(shard)
		stored := wanted && w.storeInDRAM(shard, &e, p.hash, p.record.Key(), meta, p.record.Value(), tier.Promoted)
		shard.Unlock()
		if stored || !wanted {
			c.room.withdraw(len(p.record))
			return stored
		}
		if !w.mover.makeRoom() {
			// The evictor's reserve may be too small for this item. Its next read will find room.
			c.room.stake(len(p.record))
			c.room.low.raise()
			return false
		}
	}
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
func (w *Worker) mirror(p parcel, size int) {
	t := p.from.tier
	budget, served := &w.mirrors[t], w.counters.tiers[t].traffic.bytes.Load()
	earned := int64(math.Ceil(float64(served-budget.served) * w.cache.levels[t].decision.Load().Mirror))
	*budget = mirrorBudget{max(0, budget.debt-earned), served}
	if budget.debt < mirrorBurst && w.cache.levels[t+1].copies.offer(p, size) {
		budget.debt += int64(size)
	}
}
