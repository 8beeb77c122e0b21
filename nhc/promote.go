package nhc

import (
	"time"

	"nhcd/internal/index"
	"nhcd/internal/tier"
	"nhcd/nhc/internal/catalog"
	"nhcd/nhc/internal/promotion"
)

// admitAbove offers an item to the tiers above the fastest that has it. If there is a
// reader, its reply waits for the write to DRAM.
//
// Promotion copies and does not move, as shedding needs both copies. It never waits.
func (w *Worker) admitAbove(top int, p *catalog.Snapshot, reader *Op) {
	for t := top - 1; t >= 0; t-- {
		promoted := w.admits(t, p)
		if promoted && t > 0 {
			promoted = w.cache.crew.Offer(w.number, t, *p, len(p.Record))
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
func (w *Worker) admits(t int, p *catalog.Snapshot) bool {
	l, pair := w.cache.pairs[t], &w.counters.Tiers[t]
	pair.Misses.Add(1)
	if !l.Promotion.Wants(&w.tallies[t], promotion.Miss{Hash: p.Hash, Size: len(p.Record), Now: w.now, Hits: pair.Hits.Load()}) {
		pair.Declined.Add(1)
		return false
	}
	return l.Decision().DataAdmit
}

func (w *Worker) promoteToDRAM(p *catalog.Snapshot, reader *Op) bool {
	started := w.cache.pairs[0].StartCopy()
	if len(w.stalled) > 0 || !w.copyToDRAM(p) { // writers come first
		return false
	}
	w.counters.Tiers[p.From.Tier].PromotedFrom.Add(1)
	w.followDRAMWrite(len(p.Record), reader, started)
	return true
}

func (w *Worker) copyToDRAM(p *catalog.Snapshot) bool {
	c := w.cache
	meta := p.Record.Meta()
	meta.Accessed = w.unixNow
	for {
		var e index.Entry
		shard := c.catalog.Index.Lock(p.Hash)
		shard.Find(p.Hash, &e)
		wanted := !e.Has(0) && c.catalog.IsCurrent(p, &e) && c.catalog.HasSlot(shard)
		stored := wanted && w.evictor.StoreInDRAM(shard, &e, p.Hash, p.Record.Key(), meta, p.Record.Value(), tier.Promoted)
		shard.Unlock()
		if stored || !wanted {
			c.catalog.Room.Withdraw(len(p.Record))
			return stored
		}
		if !w.makeRoom() {
			// The evictor's reserve may be too small for this item. Its next read will find room.
			c.catalog.Room.Claim(len(p.Record))
			w.evictor.AskForRoom()
			return false
		}
	}
}

func (w *Worker) finishPromotion(started time.Duration) {
	if started != 0 {
		w.cache.pairs[0].FinishCopy(w.counters, started)
	}
}
