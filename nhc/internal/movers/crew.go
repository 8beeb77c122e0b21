// Package movers has the goroutines that write below DRAM, and that may wait for a device:
//
//	evictor    for each partition of DRAM; keeps room in it by demoting its victims
//	copier     for each lane of a lower tier; writes through, mirrors and promotes into it
//	reclaimer  for each lane of a drive; frees its segments
//	janitor    removes expired items from DRAM, and shrinks the index
//	savers     at a stop; move what is only in DRAM down
//
// They change what is current only through package catalog, and know nothing of clients. The
// lock of a copier's queue is held with no other.
package movers

import (
	"context"
	"sync"
	"sync/atomic"

	"nhcd/internal/tier"
	"nhcd/internal/wait"
	"nhcd/nhc/internal/catalog"
	"nhcd/nhc/internal/routing"
)

// Surroundings are all that the movers see of the cache.
type Surroundings struct {
	Catalog *catalog.Catalog
	Pairs   []*routing.Pair
	// NewPace returns a mover's pace. No client waits for one that works in the background.
	NewPace func(background bool) tier.Pace
	// OnRoom is called when there is more room in DRAM.
	OnRoom func()
}

// A Crew is the movers of one cache.
type Crew struct {
	ctx     context.Context
	running *sync.WaitGroup
	catalog *catalog.Catalog
	pairs   []*routing.Pair
	newPace func(background bool) tier.Pace
	onRoom  func()

	copies  [tier.Max][]copyQueue // by lane
	purgers []purger              // by drive
	save    atomic.Pointer[save]  // nil until a stop
}

// New returns movers that will work until ctx is done, and count as running meanwhile.
func New(ctx context.Context, running *sync.WaitGroup, s Surroundings) *Crew {
	c := &Crew{ctx: ctx, running: running, catalog: s.Catalog, pairs: s.Pairs, newPace: s.NewPace, onRoom: s.OnRoom}
	for t := 1; t < len(c.catalog.Tiers); t++ {
		c.copies[t] = make([]copyQueue, c.catalog.Stores[t].Lanes())
		for lane := range c.copies[t] {
			c.copies[t][lane].filled = wait.NewSignal()
		}
	}
	c.purgers = make([]purger, len(c.catalog.Drives))
	for i, d := range c.catalog.Drives {
		c.purgers[i].mover, c.purgers[i].drive = c.newMover(0, false), d
	}
	return c
}

// Start starts all but the savers.
func (c *Crew) Start() {
	c.catalog.YieldDRAM()
	c.catalog.Room.Low[0].Raise() // a memory file may have brought more than fits
	for p := range c.catalog.Partitions {
		c.running.Go(c.NewEvictor(p).run)
	}
	c.running.Go(c.runJanitor)
	for t, queues := range c.copies {
		for lane := range queues {
			c.running.Go(func() { c.runCopier(t, lane) })
		}
	}
	for _, d := range c.catalog.Drives {
		c.running.Go(func() { d.RunCheckpoints(c.ctx, c.onRoom) })
		for lane := range d.Log.Lanes() {
			c.running.Go(func() { c.runReclaimer(d, lane) })
		}
	}
}
