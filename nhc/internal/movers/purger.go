package movers

import (
	"sync"

	"nhcd/nhc/internal/count"
	"nhcd/nhc/internal/store"
)

// A segment whose summary and frames are both damaged does not tell which keys it holds, so the
// whole index is searched for them. Unless that is quick, a goroutine does it for many segments at
// once, while the reclaimer goes on with others.
const quickToWalk = 32 << 20 // bytes of index

type purger struct {
	mover
	drive *store.Drive

	mu        sync.Mutex
	segments  map[int]bool
	isRunning bool
}

// purgeLater takes over the claim on segment n of a drive.
func (c *Crew) purgeLater(d *store.Drive, n int) {
	p := &c.purgers[d.Ordinal]
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.segments == nil {
		p.segments = map[int]bool{}
	}
	if p.segments[n] = true; !p.isRunning {
		p.isRunning = true
		c.running.Go(p.run)
	}
}

func (p *purger) run() {
	for segments := p.take(); segments != nil; segments = p.take() {
		p.purge(p.drive, func(n int) bool { return segments[n] })
		for n := range segments {
			p.free(p.drive, n)
		}
	}
}

func (p *purger) take() map[int]bool {
	p.mu.Lock()
	defer p.mu.Unlock()
	segments := p.segments
	p.segments, p.isRunning = nil, segments != nil
	return segments
}

// purge removes the copies in some segments of a drive.
func (m *mover) purge(d *store.Drive, isLost func(segment int) bool) {
	t := d.Tier
	lost := m.catalog.Index.RemoveIf(t, func(location uint64) bool {
		return m.catalog.Stores[t].At(location) == d && isLost(d.Log.SegmentOf(location))
	})
	m.Counters.Evict(t, count.Error, lost)
	m.Counters.Drives[d.Ordinal].Evictions.Add(uint64(lost))
	m.Counters.Tiers[t].Errors.Add(uint64(lost))
}
