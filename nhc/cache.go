// Package nhc is the cache: one index over a list of tiers, with non-hierarchical
// caching between each adjacent pair.
//
// Each event loop has a Worker, and each connection a Client of it. They run on
// the loop and never wait: what cannot finish at once becomes an Op. They store
// into DRAM only. All writing to lower tiers is done by movers, which are
// goroutines of this package and may wait:
//
//	evictor    one; keeps room in DRAM by demoting its victims
//	copier     one per lower tier; writes through, mirrors and promotes into it
//	reclaimer  one per lower tier; frees its segments
//	warden     one per lower tier; takes it out when it fails, and back in
//	savers     a few, at a stop; move what is only in DRAM down
//	janitor    one; removes expired items from DRAM, and shrinks the index
//
// What to do is decided in the subpackages, which know nothing of the cache: scheduler
// routes reads, promotion and endurance judge copies, and gather merges device reads.
//
// A mover copies an item out, writes it with no shard locked, and enters the new
// copy in the index only if the item has not changed meanwhile.
//
// Lock order: an index shard, then the DRAM tier. A log's lock is never held with
// either.
//
// This package is a part of the nhcd server, and is called by its protocol and
// server packages. It is not a library.
package nhc

import (
	"context"
	"log/slog"
	"sync"
	"sync/atomic"
	"time"

	"github.com/cespare/xxhash/v2"

	"nhcd/internal/clock"
	"nhcd/internal/config"
	"nhcd/internal/emulate"
	"nhcd/internal/index"
	"nhcd/internal/memfile"
	"nhcd/internal/restart"
	"nhcd/internal/tier"
	"nhcd/internal/watch"
	"nhcd/memtier"
	"nhcd/nhc/internal/count"
	"nhcd/nhc/internal/routing"
	"nhcd/nhc/internal/store"
	"nhcd/nhc/internal/wait"
)

// A Cache is safe for concurrent use.
type Cache struct {
	clock       *clock.Clock
	index       *index.Index
	dram        *memtier.Tier
	tiers       []config.Tier   // as at the start
	pairs       []*routing.Pair // by their upper tier
	copies      [tier.Max]copyQueue
	latencies   [tier.Max]recentLatency
	stores      []*store.Store   // nil for DRAM
	files       []*restart.Store // of the lower tiers, and then the memory file
	firstFlash  int              // 0 if there is none
	seed        uint64
	maxItemSize int
	noCAS       bool
	noEvictions bool
	dramSize    atomic.Int64
	aside       atomic.Int64  // bytes of the dram size that the rest of the process has
	patience    time.Duration // how long a mover waits for the last tier

	counts count.Sets
	shared *count.Set // for the index and the start
	events watch.Feed
	room   room

	run         *restart.Run
	memoryFile  *restart.Store // nil without one
	pageFile    *memfile.File  // the same, as the DRAM tier sees it
	warm        bool
	stopTimeout time.Duration        // 0 is none
	save        atomic.Pointer[save] // nil until a stop
	recovered   int64                // items
	began       sync.Once
	serving     atomic.Bool // from BeginServing to Close

	resizeMu sync.Mutex
	walking  chan struct{} // has an element for each read of a walk

	flushMu   sync.Mutex
	lastFlush atomic.Int64
	unswept   atomic.Int64  // flushes whose items the janitor has yet to free
	flushAt   atomic.Uint32 // the Unix time of a delayed flush, or 0; written under flushMu

	workersMu sync.Mutex
	workers   atomic.Pointer[[]*Worker] // replaced under workersMu

	ctx       context.Context // done from the end of Close on
	cancel    context.CancelFunc
	timing    *emulate.Tiers // only asked for Completions and a Pace
	movers    sync.WaitGroup
	flushed   wait.Signal
	indexFull sync.Once

	_           [64]byte // what follows is written often, and what precedes is read by hits
	lastCAS     atomic.Uint64
	evictedIdle atomic.Uint32 // seconds for which a lately evicted item had gone unused
}

// Events returns where the cache, and the layers above it, report what happens.
func (c *Cache) Events() *watch.Feed { return &c.events }

// ResizeDRAM changes the size of the first tier. Items that no longer fit leave it in
// the background. It refuses a size that is too small for the index or the largest
// item, or that no addresses were reserved for.
func (c *Cache) ResizeDRAM(size int64) bool {
	c.resizeMu.Lock()
	defer c.resizeMu.Unlock()
	if c.indexLimit(size) < c.index.Bytes() || size/2 < int64(c.maxItemSize) || !c.dram.Resize(size) {
		return false
	}
	if !c.index.Resize(c.indexLimit(size)) {
		c.dram.Resize(c.DRAMSize()) // that much is committed already
		return false
	}
	c.dramSize.Store(size)
	c.yieldDRAM()
	c.room.low.Raise()
	return true
}

// indexLimit returns how much of a dram size the index may take. It needs more than half only
// for items in the lower tiers, and DRAM must still pass those on.
func (c *Cache) indexLimit(size int64) int64 {
	if c.isLast(0) {
		return size / 2
	}
	return max(size/2, min(size/100*85, size-c.aside.Load()-c.leastForItems(size)))
}

// leastForItems is the largest item twice, the evictor's reserve, and the tier's own tables.
func (c *Cache) leastForItems(size int64) int64 {
	return 2*int64(c.maxItemSize) + min(size/16, 8<<20) + size/128
}

// SetAside keeps some of the dram size free for the rest of the process. Items that no longer
// fit leave in the background.
func (c *Cache) SetAside(bytes int64) {
	c.resizeMu.Lock()
	defer c.resizeMu.Unlock()
	c.aside.Store(bytes)
	c.index.Resize(max(c.indexLimit(c.DRAMSize()), c.index.Bytes())) // if that is refused, the old limit will do
	c.room.low.Raise()
}

// yieldDRAM takes from the items' pages what the index and the policies have grown into, and
// what the lower tiers' buffers take.
func (c *Cache) yieldDRAM() {
	// A small DRAM is spared the buffers, which could take all of it.
	const small = 48 << 20
	var buffers int64
	for _, l := range c.stores[1:] {
		buffers += l.Memory()
	}
	size, tables := c.DRAMSize(), c.index.Bytes()
	for _, pair := range c.pairs {
		tables += pair.Promotion.Bytes()
	}
	// The largest item must still fit, whatever is set aside.
	others := min(buffers, size/4, max(0, size-small)) + c.aside.Load()
	c.dram.Yield(tables + max(0, min(others, size-tables-c.leastForItems(size))))
}

// DRAMSize returns the size of the first tier.
func (c *Cache) DRAMSize() int64 { return c.dramSize.Load() }

// hasSlot reports whether a shard may be given another copy.
func (c *Cache) hasSlot(shard *index.Shard) bool { return !c.noEvictions || !shard.Full() }

// hash is seeded at random, so that clients cannot aim keys at one shard.
func (c *Cache) hash(key []byte) uint64 {
	var digest xxhash.Digest
	digest.ResetWithSeed(c.seed)
	_, _ = digest.Write(key) // never fails
	return digest.Sum64()
}

// release frees a copy that has left the index.
func (c *Cache) release(t int, location uint64) {
	if t == 0 {
		c.dram.Free(location)
	} else {
		c.stores[t].Log.Invalidate(location)
	}
}

// birth cannot tell DRAM's items apart, which a full index evicts last.
func (c *Cache) birth(t int, location uint64) uint64 {
	if t == 0 {
		return 0
	}
	return c.stores[t].Log.Sequence(location)
}

func (c *Cache) overflow(t int) {
	c.shared.Evict(t, count.IndexFull, 1)
	c.indexFull.Do(func() {
		// Not under the shard's lock, on an event loop.
		go slog.Warn("the index has taken all that it may of the dram size, and is evicting items; raise tiers[0].size")
	})
}

func (c *Cache) isLast(t int) bool { return t == len(c.tiers)-1 }
