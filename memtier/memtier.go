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
	"math/bits"
	"sync"
	"sync/atomic"

	"nhcd/internal/arena"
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
	memory    []byte
	pageShift uint
	classOf   []uint8 // by chunk size, in units of chunkAlignment
	hash      func(key []byte) uint64
	pages     []page

	_ [64]byte // keeps what a hit reads apart from what a store writes

	mu         sync.Mutex
	classes    []class
	freePages  pageList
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
func New(size int64, hash func(key []byte) uint64) (*Tier, error) {
	pageSize := min(max(size/wantedPages, minPageSize), maxPageSize)
	t := &Tier{pageShift: uint(bits.Len64(uint64(pageSize)) - 1), hash: hash, freePages: emptyList}
	t.classes, t.classOf = makeClasses(1 << t.pageShift)
	ghostSize := size / ghostShare
	t.pages = make([]page, (size-ghostSize)>>t.pageShift)
	pageBytes := len(t.pages) << t.pageShift

	var err error
	if t.arena, err = arena.New(pageBytes + int(ghostSize)); err != nil {
		return nil, err
	}
	t.arena.PreferHugePages()
	t.memory, t.policy.ghosts = t.arena.Bytes[:pageBytes], t.arena.Bytes[pageBytes:]
	t.Yield(0)
	return t, nil
}

// Close frees the tier's memory.
func (t *Tier) Close() error { return t.arena.Close() }

// LocationBits returns the width of the tier's locations.
func (t *Tier) LocationBits() int { return bits.Len(uint(len(t.memory) / chunkAlignment)) }

// Room returns how many bytes are free for items of any size, counting what
// Vacate can gather. It takes no lock.
func (t *Tier) Room() int64 { return t.room.Load() }

// Usage returns the bytes in chunks that hold items, and how many pages have
// been vacated for another use.
func (t *Tier) Usage() (bytes int64, pagesMoved uint64) {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.usedBytes, t.pagesFreed
}

// unlock publishes Room and unlocks the tier.
func (t *Tier) unlock() {
	if room := int64(t.availablePages()+t.sparePages) << t.pageShift; room != t.room.Load() {
		t.room.Store(room)
	}
	t.mu.Unlock()
}
