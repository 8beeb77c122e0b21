// Package memtier keeps items in DRAM, in slabs outside the Go heap.
//
// The arena is cut into pages, and a page into chunks of one size class. An
// item too large for any class is a chain of chunks.
//
// Eviction ignores the classes: Victims names the least wanted items of the
// whole tier. Once a class has a page's worth of free chunks, Vacate and Move
// gather them into a free page that any class may take. So memory follows the
// workload's sizes without a balancing policy.
//
// Each event loop may have a partition to store into, so that sets on different
// cores share no lock and few cache lines. A page belongs to one partition, or
// to the pool of free pages. There is still one order of eviction: partitions
// take turns at the same hands, and take over the pages that they come to.
//
// The tier does not know which key is where. Package nhc does, and calls it with
// the item's index shard locked; that lock guards the item's bytes. A hit takes
// no other.
//
// Lock order: a shard, partitions by rising number, then the pool or the totals.
package memtier

import (
	"cmp"
	"errors"
	"math"
	"math/bits"
	"sync/atomic"

	"nhcd/internal/arena"
	"nhcd/internal/eviction"
	"nhcd/internal/memfile"
)

const (
	minPageSize = 16 << 10
	maxPageSize = 64 << 10
	// wantedPages keeps the partly used pages of all classes a small share.
	wantedPages = 2048
	ghostShare  = eviction.GhostShare
	// pagesPerPartition does the same for each further partition. With items of all sizes, its
	// free chunks come to about 80 pages.
	pagesPerPartition = 4096
)

// A Tier is safe for concurrent use, under the rule in the package comment.
// Items are named by a location, which Store returns.
//
// It is a handle, and Split makes more. Store, Room, Vacate and Victims are about the handle's
// partition first; all else is the same through any handle.
type Tier struct {
	*shared
	home atomic.Pointer[partition] // see spread
}

// shared is what the handles of a tier have in common.
type shared struct {
	arena      *arena.Arena
	file       *memfile.File // nil unless the pages lie in one
	start      int           // of the pages in the arena
	pageTable  *arena.Arena
	ghosts     *arena.Arena
	ghostsSize atomic.Int64
	memory     []byte // committed up to the largest size so far, as are the two tables
	pageShift  uint
	pieceSizes [pieceClasses]int
	classOf    []uint8 // by chunk size, in units of chunkAlignment
	policy     *eviction.Policy
	copyLimit  atomic.Int64
	hash       func(key []byte) uint64
	pages      []page
	foundPages int32 // that Attach has taken from the file

	handles        []*Tier
	partitions     []*partition
	partitionPages int // the least share of the tier's size that a partition is worth

	pool       pool
	totals     totals
	cursors    [queues]cursor
	expiryHand atomic.Int32
}

// A gap keeps fields that different cores write out of each other's cache lines.
type gap [64]byte

// A Chunk is a place that held part of an item when the tier looked. The caller
// must lock the item's shard and check that it still does.
type Chunk struct {
	Hash     uint64
	Location uint64
}

// New returns a tier of size bytes, its own bookkeeping included. hash is the
// index's hash function.
func New(size int64, hash func(key []byte) uint64) (*Tier, error) { return NewInFile(size, hash, nil) }

// NewInFile is New for a tier whose pages lie in a file from Attach on, unless that is nil.
func NewInFile(size int64, hash func(key []byte) uint64, file *memfile.File) (*Tier, error) {
	t := &Tier{shared: &shared{file: file, hash: hash, policy: eviction.New(), partitionPages: pagesPerPartition}}
	t.pool.free = emptyList
	t.LimitCopies(math.MaxInt64)
	pageSize := int(min(max(size/wantedPages, minPageSize), maxPageSize))
	if file != nil {
		t.start, pageSize = file.Start(), cmp.Or(file.Found.PageSize, pageSize)
	}
	t.pageShift = uint(bits.Len(uint(pageSize)) - 1)
	_, t.classOf = makeClasses(1 << t.pageShift)
	t.pieceSizes = pieceSizes(1 << t.pageShift)
	t.add(t)

	var err error
	if t.arena, err = arena.NewGrowable(t.arenaSize(int(size))); err != nil {
		return nil, err
	}
	t.arena.PreferHugePages()
	t.memory = t.arena.Bytes[t.start:]
	var pagesErr, ghostsErr error
	t.pageTable, pagesErr = arena.Reserve(t.pageTableSize(len(t.memory)))
	t.ghosts, ghostsErr = arena.Reserve(len(t.memory)/(ghostShare-1) + 1)
	if err := errors.Join(pagesErr, ghostsErr); err != nil {
		return nil, errors.Join(err, t.Close())
	}
	t.pages = arena.View[page](t.pageTable)
	if size/ghostShare >= 16<<20 { // a smaller table would be mostly padding
		t.ghosts.PreferHugePages()
	}
	if err := t.resize(int(size)); err != nil {
		return nil, errors.Join(err, t.Close())
	}
	t.Yield(0)
	return t, nil
}

// arenaSize leaves out the ghosts, which have an arena of their own.
func (s *shared) arenaSize(size int) int { return s.start + size - size/ghostShare }

func (s *shared) pageTableSize(size int) int { return (size >> s.pageShift) * arena.SizeOf[page]() }

// Resize changes the tier's size from the next Yield on. It returns false, and changes
// nothing, if there are no addresses for so much or the system refuses the memory.
func (t *Tier) Resize(size int64) bool { return t.resize(int(size)) == nil }

func (s *shared) resize(size int) error {
	s.pool.mu.Lock()
	defer s.pool.mu.Unlock()
	err := arena.Commit(
		arena.Prefix{Of: s.arena, Size: s.arenaSize(size)},
		arena.Prefix{Of: s.pageTable, Size: s.pageTableSize(size - size/ghostShare)},
		arena.Prefix{Of: s.ghosts, Size: size / ghostShare},
	)
	if err != nil {
		return err
	}
	s.ghostsSize.Store(int64(size / ghostShare))
	s.pool.capacity = int32((size - size/ghostShare) >> s.pageShift)
	s.spread()
	return nil
}

// Close frees the tier's memory.
func (t *Tier) Close() error {
	err := t.arena.Close()
	for _, table := range []*arena.Arena{t.pageTable, t.ghosts} {
		if table != nil {
			err = errors.Join(err, table.Close())
		}
	}
	return err
}

// LocationBits returns the width of the tier's locations.
func (t *Tier) LocationBits() int { return bits.Len(uint(len(t.memory) / chunkAlignment)) }

// Room returns how many bytes are free for this handle's items of any size: the free pages, and
// what Vacate can gather in its partition. It takes no lock.
func (t *Tier) Room() int64 {
	return int64(t.pool.available.Load()+t.home.Load().spare.Load()) << t.pageShift
}

// TotalRoom is Room with what Vacate can gather in all partitions. It takes no lock.
func (t *Tier) TotalRoom() int64 {
	pages := t.pool.available.Load()
	for _, p := range t.partitions {
		pages += p.spare.Load()
	}
	return int64(pages) << t.pageShift
}

// Usage is how the tier's pages are used.
type Usage struct {
	Bytes      int64 // in chunks that hold items
	PageSize   int
	Pages      int    // that hold items
	FreePages  int    // that any class may take
	PagesMoved uint64 // vacated for another use
	FreeChunks int
}

// Usage returns the present state.
func (t *Tier) Usage() Usage {
	u := Usage{PageSize: 1 << t.pageShift, Bytes: max(0, t.collect().usedBytes)}
	for _, p := range t.partitions {
		p.lock()
		u.PagesMoved += p.pagesFreed
		for i := range p.classes {
			u.FreeChunks += p.classes[i].free
		}
		p.mu.Unlock()
	}
	u.Pages, u.FreePages = int(t.pool.inUse.Load()), int(t.pool.available.Load())
	return u
}
