// Package nhc is the cache: one index over a list of tiers, with non-hierarchical
// caching between each adjacent pair.
//
// Each event loop has a Worker, and each connection a Client of it. They run on the loop and never
// wait: what cannot finish at once becomes an Op. They store into DRAM only.
//
// This package is the request path, and opens and closes the rest. Imports go down this list:
//
//	report    counters into the rows of stats
//	recovery  fills the catalog at a start
//	movers    the goroutines that write below DRAM
//	routing   a pair's scheduler and promotion policy
//	catalog   the index and the tiers; it alone decides what is current
//	store     one lower tier
//
// Below those are the counters, and pure policies: scheduler, promotion, endurance, gather, curve, hotkeys
// and eviction.
//
// A worker's mail has the only lock here, and it is held with no other.
//
// This package is a part of the nhcd server, and is called by its protocol and
// server packages. It is not a library.
package nhc

import (
	"context"
	"io"
	"sync"
	"sync/atomic"
	"time"

	"nhcd/internal/emulate"
	"nhcd/internal/restart"
	"nhcd/internal/watch"
	"nhcd/nhc/internal/catalog"
	"nhcd/nhc/internal/hotkeys"
	"nhcd/nhc/internal/movers"
	"nhcd/nhc/internal/recovery"
	"nhcd/nhc/internal/report"
	"nhcd/nhc/internal/routing"
)

// A Cache is safe for concurrent use.
type Cache struct {
	catalog  catalog.Catalog
	pairs    []*routing.Pair // by their upper tier
	noCAS    bool
	patience time.Duration // how long a mover waits for the last tier
	crew     *movers.Crew
	report   *report.Report
	hotKeys  *hotkeys.Finder

	run         *restart.Run
	files       []*restart.Store     // of the lower tiers, and then the memory file
	memoryFile  *recovery.MemoryFile // nil without one
	recovery    *recovery.Recovery
	warm        bool
	stopTimeout time.Duration // 0 is none
	began       sync.Once
	serving     atomic.Bool // from BeginServing to Close

	walking   chan struct{} // has an element for each read of a walk
	lastFlush atomic.Int64

	workersMu sync.Mutex
	workers   atomic.Pointer[[]*Worker] // replaced under workersMu

	ctx     context.Context // done from the end of Close on
	cancel  context.CancelFunc
	timing  *emulate.Tiers // only asked for Completions and a Pace
	running sync.WaitGroup
	opened  []io.Closer // in order

	_       [64]byte // what follows is written often, and what precedes is read by hits
	lastCAS atomic.Uint64
}

// Events returns where the cache, and the layers above it, report what happens.
func (c *Cache) Events() *watch.Feed { return &c.catalog.Events }

// ResizeDRAM changes the size of the first tier. Items that no longer fit leave it in
// the background. It refuses a size that is too small for the index or the largest
// item, or that no addresses were reserved for.
func (c *Cache) ResizeDRAM(size int64) bool { return c.catalog.ResizeDRAM(size) }

// SetAside keeps some of the dram size free for the rest of the process.
func (c *Cache) SetAside(bytes int64) { c.catalog.SetAside(bytes) }

// DRAMSize returns the size of the first tier.
func (c *Cache) DRAMSize() int64 { return c.catalog.DRAMSize() }
