package nhc

import (
	"time"

	"nhcd/internal/index"
	"nhcd/internal/item"
)

const (
	janitorPeriod = time.Second
	// expiryTime is how much of each period may go to finding dead items in DRAM.
	expiryTime = janitorPeriod / 20
)

// runJanitor gives back the memory of expired and flushed items, and of an index
// that has become too large.
func (c *Cache) runJanitor() {
	m := c.newMover()
	ticker := time.NewTicker(janitorPeriod)
	defer ticker.Stop()
	for {
		select {
		case <-c.ctx.Done():
			return
		case <-c.flushed:
			for _, l := range c.stores[1:] {
				l.OutOfSpace.Store(false)
			}
		case <-ticker.C:
			c.flushIfDue(c.clock.Unix())
			m.expireDRAM()
			c.room.claim.Store(0) // its writer may have gone; one that has not claims again
			for t := range c.tiers {
				c.latencies[t].advance(c.counts.Traffic(t).Latency)
			}
		}
		flushes := c.unswept.Load()
		c.index.Tidy()
		c.unswept.Add(-flushes)
		c.room.low.Raise()
		for _, l := range c.stores[1:] {
			if l.OutOfSpace.Load() {
				l.Log.Prod()
			}
		}
	}
}

func (m *mover) expireDRAM() {
	now, deadline := m.clock.Unix(), m.clock.Now()+expiryTime
	for lapped := false; !lapped && m.clock.Now() < deadline; {
		m.chunks, lapped = m.dram.Expired(m.chunks[:0], now)
		for _, chunk := range m.chunks {
			var e index.Entry
			shard := m.index.Lock(chunk.Hash)
			if shard.Find(chunk.Hash, &e); e.Has(0) && item.Expired(m.dram.Head(e.Location(0)).Expiry(), now) {
				m.expire(shard, &e)
			}
			shard.Unlock()
		}
	}
}
