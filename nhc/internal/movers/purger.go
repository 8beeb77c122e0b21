package movers

import (
	"sync"

	"nhcd/nhc/internal/count"
)

// A segment whose summary and frames are both damaged does not tell which keys it holds, so the
// whole index is searched for them. Unless that is quick, a goroutine does it for many segments at
// once, while the reclaimer goes on with others.
const quickToWalk = 32 << 20 // bytes of index

type purger struct {
	mover

	mu        sync.Mutex
	segments  map[int]bool
	isRunning bool
}

// purgeLater takes over the claim on segment n of tier t.
func (c *Crew) purgeLater(t, n int) {
	p := &c.purgers[t]
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.segments == nil {
		p.segments = map[int]bool{}
	}
	if p.segments[n] = true; !p.isRunning {
		p.isRunning = true
		c.running.Go(func() { p.run(t) })
	}
}

func (p *purger) run(t int) {
	for segments := p.take(); segments != nil; segments = p.take() {
		p.purge(t, func(n int) bool { return segments[n] })
		for n := range segments {
			p.free(t, n)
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

// purge removes the copies in some segments of tier t.
func (m *mover) purge(t int, isLost func(segment int) bool) {
	log := m.catalog.Stores[t].Log
	lost := m.catalog.Index.RemoveIf(t, func(location uint64) bool { return isLost(log.SegmentOf(location)) })
	m.Counters.Evict(t, count.Error, lost)
	m.Counters.Tiers[t].Errors.Add(uint64(lost))
}
