// Package catalog is the index and the tiers that it points into. It alone decides which copies
// of an item are current.
//
// A copy is made with no shard locked: it is taken out of its tier as a Snapshot, written, and
// published only if the item has not changed meanwhile.
//
// Event loops, movers and the recovery call it. It never waits for a device.
//
// Lock order: Catalog.flushMu or resizeMu, an index shard, a lender, the DRAM tier. A log's lock
// is never held with any of them.
package catalog

import (
	"log/slog"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/cespare/xxhash/v2"

	"nhcd/internal/clock"
	"nhcd/internal/config"
	"nhcd/internal/eviction"
	"nhcd/internal/index"
	"nhcd/internal/seglog"
	"nhcd/internal/wait"
	"nhcd/internal/watch"
	"nhcd/memtier"
	"nhcd/nhc/internal/count"
	"nhcd/nhc/internal/curve"
	"nhcd/nhc/internal/store"
)

// A Catalog is safe for concurrent use. Its exported fields do not change after Open.
type Catalog struct {
	Index      *index.Index
	DRAM       *memtier.Tier
	Partitions []*memtier.Tier // handles on DRAM, of which that is the first
	Tiers      []config.Tier
	Stores     []*store.Store  // nil for DRAM
	Drives     []*store.Drive  // of all of them, by ordinal
	Lower      *eviction.Lower // nil without lower tiers
	Curves     *curve.Curves
	Clock      *clock.Clock

	MaxItemSize int
	NoEvictions bool

	seed       uint64
	firstFlash int                     // 0 if there is none
	loading    atomic.Pointer[loading] // nil after the start
	flushAt    atomic.Uint32           // the Unix time of a delayed flush, or 0; written under flushMu

	Counts count.Sets
	Events watch.Feed
	Room   Room

	// IsAdopting is set while pages of a memory file wait to be loaded.
	IsAdopting atomic.Bool

	// Unswept counts the flushes whose items have yet to be freed, and Flushed is raised for each.
	Unswept atomic.Int64
	Flushed wait.Signal
	flushMu sync.Mutex

	resizeMu sync.Mutex
	dramSize atomic.Int64
	aside    atomic.Int64 // bytes of the dram size that the rest of the process has
	tables   func() int64

	counters  *count.Set // for the index
	indexFull sync.Once

	_ [64]byte // what follows is written often, and what precedes is read by hits
	// EvictedIdle is the seconds for which a lately evicted item had gone unused.
	EvictedIdle atomic.Uint32
	lenders     [256]lender
}

// Contents are what a Catalog is made of.
type Contents struct {
	Tiers      []config.Tier
	Stores     []*store.Store
	Partitions []*memtier.Tier
	Seed       uint64
	FlushAt    uint32
	// Tables returns how much of the dram size the tiers' policies take.
	Tables func() int64
}

// Open makes an empty index over some tiers, which stay the caller's to close.
func (c *Catalog) Open(cfg *config.Config, clk *clock.Clock, from Contents) (err error) {
	c.Tiers, c.Stores, c.seed, c.tables = from.Tiers, from.Stores, from.Seed, from.Tables
	c.DRAM, c.Partitions = from.Partitions[0], from.Partitions
	for _, s := range c.Stores[1:] {
		c.Drives = append(c.Drives, s.Drives...)
	}
	if !c.IsLast(0) {
		c.Lower = eviction.NewLower(c.LowerSize())
	}
	c.Clock, c.MaxItemSize, c.NoEvictions = clk, cfg.MaxItemSize, !cfg.Evictions
	c.firstFlash = max(0, slices.IndexFunc(c.Tiers, func(t config.Tier) bool { return t.Kind == config.Flash }))
	c.counters, c.Flushed, c.Room = c.Counts.New(), wait.NewSignal(), newRoom(c.Tiers[0].Size, len(c.Partitions))
	c.dramSize.Store(c.Tiers[0].Size)
	c.flushAt.Store(from.FlushAt)
	for i := range c.lenders {
		c.lenders[i].repaid.L = &c.lenders[i].mu
	}

	locationBits := c.DRAM.LocationBits() + 1
	for _, s := range c.Drives {
		locationBits = max(locationBits, index.AmendmentBits, s.Log.LocationBits())
	}
	hooks := index.Hooks{Release: c.release, Overflow: c.overflow, Birth: c.birth, Grew: c.Room.Low[0].Raise}
	if c.Index, err = index.New(c.DRAMSize()/2, locationBits, hooks); err != nil {
		return err
	}
	c.Index.Resize(c.indexLimit(c.DRAMSize())) // if that is refused, half will do
	c.Curves = curve.New(c.roomForItems(), c.indexSlots(), c.DRAMSize())
	return nil
}

// Hash is seeded at random, so that clients cannot aim keys at one shard.
func (c *Catalog) Hash(key []byte) uint64 {
	var digest xxhash.Digest
	digest.ResetWithSeed(c.seed)
	_, _ = digest.Write(key) // never fails
	return digest.Sum64()
}

// HasSlot reports whether a shard may be given another copy.
func (c *Catalog) HasSlot(shard *index.Shard) bool { return !c.NoEvictions || !shard.Full() }

// IsLast reports whether no tier follows t.
func (c *Catalog) IsLast(t int) bool { return t == len(c.Tiers)-1 }

// IsFlash reports whether there is a tier t, and it is flash.
func (c *Catalog) IsFlash(t int) bool { return t < len(c.Tiers) && c.Tiers[t].Kind == config.Flash }

// DriveOf returns the drive that has an entry's copy in a lower tier.
func (c *Catalog) DriveOf(e *index.Entry, t int) *store.Drive { return c.Stores[t].At(e.Location(t)) }

// LogAt returns the log that has a location of tier t.
func (c *Catalog) LogAt(t int, location uint64) *seglog.Log { return c.Stores[t].At(location).Log }

// IsCongested reports whether to change an entry might soon wait for the device of one of its copies.
func (c *Catalog) IsCongested(e *index.Entry) bool {
	for t := 1; t <= e.Bottom(); t++ {
		if e.Has(t) && c.DriveOf(e, t).IsCongested() {
			return true
		}
	}
	return false
}

// IsRewrite reports whether replacing an item suggests that it will soon be replaced again:
// it has not yet sunk to flash, and no copy there has repaid its write by being read.
func (c *Catalog) IsRewrite(e *index.Entry) bool {
	if c.firstFlash == 0 || e.Empty() || e.Top() >= c.firstFlash {
		return false
	}
	return !e.Has(c.firstFlash) || !e.Hot(c.firstFlash)
}

// release frees a copy that has left the index.
func (c *Catalog) release(t int, location uint64) {
	if t == 0 {
		c.freeInDRAM(location)
	} else {
		c.LogAt(t, location).Invalidate(location)
	}
}

// birth cannot tell DRAM's items apart, which a full index evicts last.
func (c *Catalog) birth(t int, location uint64) uint64 {
	if t == 0 {
		return 0
	}
	return c.LogAt(t, location).Sequence(location)
}

func (c *Catalog) overflow(t int) {
	c.counters.Evict(t, count.IndexFull, 1)
	c.indexFull.Do(func() {
		// Not under the shard's lock, on an event loop.
		go slog.Warn("the index has taken all that it may of the dram size, and is evicting items; raise tiers[0].size")
	})
}
