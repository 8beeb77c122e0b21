package memtier

import (
	"sync"
	"sync/atomic"
)

// A partition allocates from the pages that it owns. Its methods want its lock held, but for
// victims and vacate, which take it.
type partition struct {
	*shared
	id int32 // its number plus one

	// spare is sparePages for readers without the lock. It changes about once a page.
	spare atomic.Int32
	_     gap

	mu         sync.Mutex
	classes    []class
	reserved   []int32 // pages that the present allocation has taken from the pool
	sparePages int     // pages that Vacate could free
	pagesFreed uint64  // by Vacate

	hands          [queues]hand
	groups, stride uint64 // see claim

	// The whole tier as this partition knows it; see totals.
	view, reported counts
	stored         int64  // bytes, since the last report
	unixNow        uint32 // when the last item was
	untilReport    int64  // bytes that may yet come or go
	_              gap
}

// Split returns up to n handles on the tier, of which t is the first. Each stores into a
// partition of its own. There are fewer if the partitions' partly used pages would be more than a
// small share of the tier. It is called at most once, before any other use.
func (t *Tier) Split(n int) []*Tier {
	for len(t.handles) < min(n, t.partitionsWorthHaving()) {
		t.add(&Tier{shared: t.shared})
	}
	return append([]*Tier(nil), t.handles...)
}

func (s *shared) partitionsWorthHaving() int {
	// The ghosts' share of the size is counted in, so that 512 MiB are twice 256.
	return max(1, int(s.ghostsSize.Load())*ghostShare>>s.pageShift/s.partitionPages)
}

// add gives a new handle a new partition.
func (s *shared) add(t *Tier) {
	p := &partition{shared: s, id: int32(len(s.partitions) + 1)}
	p.hands[copies].queue = copies
	p.classes, _ = makeClasses(1 << s.pageShift)
	s.handles, s.partitions = append(s.handles, t), append(s.partitions, p)
	t.home.Store(p)
}

// spread has handles share partitions while the tier is too small for all. The hands take the
// pages of the others away within a lap.
func (s *shared) spread() {
	for i, t := range s.handles {
		t.home.Store(s.partitions[i%s.partitionsWorthHaving()])
	}
}

// lock tries for some microseconds before it sleeps, which is longer than a mutex does. Partitions
// visit each other for a moment, and an event loop that sleeps loses far more.
func (p *partition) lock() {
	const tries = 20_000
	for i := 0; i < tries && len(p.partitions) > 1; i++ {
		if p.mu.TryLock() {
			return
		}
	}
	p.mu.Lock()
}

// unlock tells the others what they need to know, and unlocks the partition.
func (p *partition) unlock() {
	if spare := int32(p.sparePages); spare != p.spare.Load() {
		p.spare.Store(spare)
	}
	if p.untilReport < 0 {
		p.report()
	}
	p.mu.Unlock()
}

func (p *partition) owns(n int32) bool { return p.pages[n].owner.Load() == p.id }

// lockOwner returns the partition that has page n, locked, or nil if none has.
func (s *shared) lockOwner(n int32) *partition {
	for {
		id := s.pages[n].owner.Load()
		if id == inPool || id == inFile {
			return nil
		}
		p := s.partitions[id-1]
		if p.lock(); p.owns(n) {
			return p
		}
		p.mu.Unlock()
	}
}

// lockListable is lockOwner for a page whose chunks are to be listed, which they may not be while
// it is being adopted.
func (s *shared) lockListable(n int32) *partition {
	p := s.lockOwner(n)
	if p != nil && s.pages[n].adopting {
		p.mu.Unlock()
		return nil
	}
	return p
}

// takeOver makes page n the partition's own, with its free chunks. It returns false if the page
// is no partition's, or has just changed owners. It may drop the partition's lock for a while.
func (p *partition) takeOver(n int32) bool {
	page := &p.pages[n]
	id := page.owner.Load()
	if id == inPool || id == inFile || id == p.id {
		return id == p.id
	}
	owner := p.partitions[id-1]
	if !owner.mu.TryLock() {
		p.mu.Unlock()
		p.partitions[min(id, p.id)-1].lock()
		p.partitions[max(id, p.id)-1].lock()
	}
	defer owner.unlock()
	if !owner.owns(n) {
		return false
	}
	wasOpen := !page.closed
	owner.close(n)
	if page.owner.Store(p.id); wasOpen {
		p.reopen(n)
	}
	return true
}
