package movers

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
func (c *Crew) runJanitor() {
	m := c.NewEvictor(0)
	ticker := time.NewTicker(janitorPeriod)
	defer ticker.Stop()
	for {
		select {
		case <-c.ctx.Done():
			return
		case <-c.catalog.Flushed:
			for _, l := range c.catalog.Drives {
				l.OutOfSpace.Store(false)
			}
		case <-ticker.C:
			c.catalog.FlushIfDue(c.catalog.Clock.Unix())
			m.expireDRAM()
			c.catalog.Room.DropClaim()
			c.catalog.NoteRecords()
		}
		flushes := c.catalog.Unswept.Load()
		c.catalog.Index.Tidy()
		c.catalog.Unswept.Add(-flushes)
		c.catalog.Room.Low[0].Raise()
		for _, l := range c.catalog.Drives {
			if l.OutOfSpace.Load() {
				l.Log.Prod()
			}
		}
	}
}

func (m *Evictor) expireDRAM() {
	now, deadline := m.catalog.Clock.Unix(), m.catalog.Clock.Now()+expiryTime
	for lapped := false; !lapped && m.catalog.Clock.Now() < deadline; {
		m.chunks, lapped = m.catalog.DRAM.Expired(m.chunks[:0], now)
		for _, chunk := range m.chunks {
			var e index.Entry
			shard := m.catalog.Index.Lock(chunk.Hash)
			if shard.Find(chunk.Hash, &e); e.Has(0) && item.Expired(m.catalog.DRAM.Head(e.Location(0)).Expiry(), now) {
				m.Expire(shard, &e)
			}
			shard.Unlock()
		}
	}
}
