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
// The tier does not know which key is where. Package nhc does, and calls it with
// the item's index shard locked; that lock guards the item's bytes. The tier's
// own mutex guards allocation and comes second. A hit does not take it.
package memtier

import (
	"cmp"
	"errors"
	"math/bits"
	"sync"
	"sync/atomic"

	"nhcd/internal/arena"
	"nhcd/internal/memfile"
)

const (
	minPageSize = 16 << 10
	maxPageSize = 64 << 10
	// wantedPages keeps the partly used pages of all classes a small share.
	wantedPages = 2048
)

// A Tier is safe for concurrent use, under the rule in the package comment.
// Items are named by a location, which Store returns.
type Tier struct {
	arena     *arena.Arena
	file      *memfile.File // nil unless the pages lie in one
	start     int           // of the pages in the arena
	pageTable *arena.Arena
	ghosts    *arena.Arena
	memory    []byte // committed up to the largest size so far, as are the two tables
	pageShift uint
	classOf   []uint8 // by chunk size, in units of chunkAlignment
	hash      func(key []byte) uint64
	pages     []page

	_ [64]byte // keeps what a hit reads apart from what a store writes

	mu         sync.Mutex
	classes    []class
	freePages  pageList
	capacity   int32 // the pages that the tier's size allows
	wanted     int32 // those of them that are not yielded
	limit      int32 // pages from here on are not for items
	touched    int32 // pages from here on are not resident
	sparePages int   // pages that Vacate could free
	usedBytes  int64
	pagesFreed uint64 // by Vacate
	policy     policy
	expiryHand int32

	room atomic.Int64 // see Room; written under mu
}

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
	t := &Tier{file: file, hash: hash, freePages: emptyList}
	pageSize := int(min(max(size/wantedPages, minPageSize), maxPageSize))
	if file != nil {
		t.start, pageSize = file.Start(), cmp.Or(file.Found.PageSize, pageSize)
	}
	t.pageShift = uint(bits.Len(uint(pageSize)) - 1)
	t.classes, t.classOf = makeClasses(1 << t.pageShift)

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
func (t *Tier) arenaSize(size int) int { return t.start + size - size/ghostShare }

func (t *Tier) pageTableSize(size int) int { return (size >> t.pageShift) * arena.SizeOf[page]() }

// Resize changes the tier's size from the next Yield on. It returns false, and changes
// nothing, if there are no addresses for so much or the system refuses the memory.
func (t *Tier) Resize(size int64) bool { return t.resize(int(size)) == nil }

func (t *Tier) resize(size int) error {
	t.mu.Lock()
	defer t.unlock()
	err := arena.Commit(
		arena.Prefix{Of: t.arena, Size: t.arenaSize(size)},
		arena.Prefix{Of: t.pageTable, Size: t.pageTableSize(size - size/ghostShare)},
		arena.Prefix{Of: t.ghosts, Size: size / ghostShare},
	)
	if err != nil {
		return err
	}
	t.policy.ghosts = t.ghosts.Bytes[:size/ghostShare]
	t.capacity = int32((size - size/ghostShare) >> t.pageShift)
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

// Room returns how many bytes are free for items of any size, counting what
// Vacate can gather. It takes no lock.
func (t *Tier) Room() int64 { return t.room.Load() }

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
	t.mu.Lock()
	defer t.mu.Unlock()
	u := Usage{
		Bytes: t.usedBytes, PageSize: 1 << t.pageShift, PagesMoved: t.pagesFreed,
		Pages: int(t.touched) - t.freePages.length, FreePages: t.availablePages(),
	}
	for i := range t.classes {
		u.FreeChunks += t.classes[i].free
	}
	return u
}

// unlock publishes Room and unlocks the tier.
func (t *Tier) unlock() {
	if room := int64(t.availablePages()+t.sparePages) << t.pageShift; room != t.room.Load() {
		t.room.Store(room)
	}
	t.mu.Unlock()
}
