package nhc

import (
	"time"

	"nhcd/internal/index"
	"nhcd/internal/tier"
	"nhcd/nhc/internal/promotion"
)

// admitAbove offers an item to the tiers above the fastest that has it. If there is a
// reader, its reply waits for the write to DRAM.
//
// Promotion copies and does not move, as shedding needs both copies. It never waits.
func (w *Worker) admitAbove(top int, p *parcel, reader *Op) {
	for t := top - 1; t >= 0; t-- {
		promoted := w.admits(t, p)
		if promoted && t > 0 {
			promoted = w.cache.copies[t].offer(*p, len(p.record))
		} else if promoted {
			promoted = w.promoteToDRAM(p, reader)
		}
		if pair := &w.counters.Tiers[t]; promoted {
			pair.Promotions.Add(1)
		} else {
			pair.Bypassed.Add(1)
		}
	}
}

// admits decides on an item that a read found only below tier t. The policy hears of every
// such read, and data_admit has the last word.
func (w *Worker) admits(t int, p *parcel) bool {
	l, pair := w.cache.pairs[t], &w.counters.Tiers[t]
	pair.Misses.Add(1)
	if !l.Promotion.Wants(&w.tallies[t], promotion.Miss{Hash: p.hash, Size: len(p.record), Now: w.now, Hits: pair.Hits.Load()}) {
		pair.Declined.Add(1)
		return false
	}
	return l.Decision().DataAdmit
}

func (w *Worker) promoteToDRAM(p *parcel, reader *Op) bool {
	started := w.cache.pairs[0].StartCopy()
	if len(w.stalled) > 0 || !w.copyToDRAM(p) { // writers come first
		return false
	}
	w.counters.Tiers[p.from.tier].PromotedFrom.Add(1)
	w.followDRAMWrite(len(p.record), reader, started)
	return true
}

func (w *Worker) copyToDRAM(p *parcel) bool {
	c := w.cache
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
			c.room.low.Raise()
			return false
		}
	}
}

// noteLeaving tells the policy of tier t that an item is being pushed out of it.
func (c *Cache) noteLeaving(t int, hash uint64, e *index.Entry) {
	if !c.isLast(t) {
		c.pairs[t].Promotion.Evicted(hash, e.Fetched())
	}
}

func (w *Worker) finishPromotion(started time.Duration) {
	if started != 0 {
		w.cache.pairs[0].FinishCopy(w.counters, started)
	}
}
