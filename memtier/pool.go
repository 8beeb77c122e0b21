package memtier

import (
	"slices"
	"sync"
	"sync/atomic"
)

// The owners of pages that no partition has.
const (
	inPool = 0
	inFile = -1 // from Attach until Adopt comes to it
)

// The pool has the free pages, and knows how many pages there may be:
//
//	| in use, or on the free list | never used, or returned to the system | yielded |
//	0                       touched                                   limit  capacity
//
// While the tier shrinks, the limit is at touched or one page below. Its lock also guards the
// memory file, and the commitment of the arenas. Its atomic fields are written under it.
type pool struct {
	limit   atomic.Int32 // pages from here on are not for items
	touched atomic.Int32 // pages from here on are not resident
	_       gap

	available atomic.Int32 // pages that can be taken
	_         gap

	mu       sync.Mutex
	free     pageList
	inUse    atomic.Int32
	capacity int32 // the pages that the tier's size allows
	wanted   int32 // those of them that are not yielded
	_        gap
}

// unlock publishes available, and unlocks the pool.
func (p *pool) unlock() {
	if n := int32(p.free.length) + max(0, p.limit.Load()-p.touched.Load()); n != p.available.Load() {
		p.available.Store(n)
	}
	p.mu.Unlock()
}

// takePages reserves some free pages for the partition: all of them, or none.
func (p *partition) takePages(count int) bool {
	pool := &p.pool
	if int(pool.available.Load()) < count {
		return false
	}
	pool.mu.Lock()
	defer pool.unlock()
	if int(pool.available.Load()) < count {
		return false
	}
	for range count {
		n := pool.free.head
		if n != noPage {
			p.unlink(&pool.free, n)
		} else if n = pool.touched.Add(1) - 1; p.file != nil {
			p.file.Cover(p.offset(n + 1))
		}
		p.pages[n].owner.Store(p.id)
		p.reserved = append(p.reserved, n)
	}
	slices.Reverse(p.reserved) // they are used from the end, and a chain should run upwards
	pool.inUse.Add(int32(count))
	return true
}

// returnPage gives an empty page to the pool. The caller holds its owner's lock, if it has one.
func (s *shared) returnPage(n int32) {
	s.pool.mu.Lock()
	defer s.pool.unlock()
	s.pages[n].owner.Store(inPool)
	if s.pool.inUse.Add(-1); n < s.pool.limit.Load() {
		s.push(&s.pool.free, n)
	}
}

// setLimit keeps the free list below the limit. To close or reopen a page that is in use is left
// to the caller, as that takes its owner's lock.
func (s *shared) setLimit(limit int32) {
	old, touched := s.pool.limit.Load(), s.pool.touched.Load()
	if limit == old {
		return
	}
	for n := min(old, limit); n < min(max(old, limit), touched); n++ {
		switch {
		case s.pages[n].owner.Load() != inPool:
		case limit < old:
			s.unlink(&s.pool.free, n)
		default:
			s.push(&s.pool.free, n)
		}
	}
	s.pool.limit.Store(limit)
}
