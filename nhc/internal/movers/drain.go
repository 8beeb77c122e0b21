package movers

import (
	"log/slog"
	"sync"

	"nhcd/internal/index"
	"nhcd/nhc/internal/store"
)

// drainVolatile moves down the items that only a volatile drive has, the newest first.
func (c *Crew) drainVolatile(s *save) {
	var running sync.WaitGroup
	for _, d := range c.catalog.Drives {
		if d.IsVolatile() && !c.catalog.IsLast(d.Tier) {
			running.Go(func() { c.drain(d, s) })
		}
	}
	running.Wait()
}

func (c *Crew) drain(d *store.Drive, s *save) {
	m, err := c.newReclaimer(d, d.Ordinal)
	if err != nil {
		slog.Error("cannot save a tier", "tier", d.Name, "error", err)
		return
	}
	defer m.reader.Close()
	m.saving = true
	d.Log.Flush()
	for n := range d.Log.ClaimAll {
		if c.ctx.Err() != nil || s.isFull.Load() {
			return
		}
		m.visit(n, func(shard *index.Shard, e *index.Entry, r *record) {
			isLowest := e.Bottom() == d.Tier
			if shard.Unlock(); !isLowest || !m.read(r) {
				return
			}
			if m.writeDown(&r.Snapshot, true) == nil {
				s.saved.Add(1)
			} else {
				s.lost.Add(1)
			}
		})
	}
}
