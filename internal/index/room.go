package index

import "sync"

const (
	slotsPerBlock = bucketsPerBlock * slotsPerBucket

	// A shard grows by a twelfth when it is growAt percent full. Tidy shrinks
	// one that is under shrinkAt percent full, to shrinkTo.
	growAt = 92
	// The first shard to take a new row takes its memory for all, so it waits longer.
	growAllAt = 97
	// By then all the others are due. They take turns, so that an insert rebuilds about this
	// many slots on average.
	rebuiltPerInsert = 128
	shrinkAt         = 40
	shrinkTo         = 70

	// maxDisplacements is how many slots an insert may move to their other home.
	maxDisplacements = 3
)

// Expect is told of a number of copies that the index is about to hold, and of 0 once it does. A
// shard that grows meanwhile goes all the way, which saves rebuilding it many times.
func (ix *Index) Expect(copies int64) {
	const fill = 85
	ix.expectedRows.Store((copies/int64(len(ix.shards))*100 + slotsPerBlock*fill - 1) / (slotsPerBlock * fill))
}

// Full reports whether the shard is so near its limit that more copies might evict.
func (s *Shard) Full() bool {
	const safeShare = 80
	return int64(s.counts.slots)*100 >= s.index.maxRows.Load()*slotsPerBlock*safeShare
}

// makeVacancy returns an unused slot in a home of the fingerprint. A shard that
// can grow no more evicts another item for it.
func (s *Shard) makeVacancy(fingerprint uint64) slot {
	for {
		rows, maxRows := s.rows(), int(s.index.maxRows.Load())
		canGrow, fullAt := rows < maxRows, growAt
		if canGrow && (int64(rows) == s.index.rows.Load() || !isTurnToGrow(fingerprint, rows)) {
			fullAt = growAllAt
		}
		crowded := int(s.counts.slots)*100 >= rows*slotsPerBlock*fullAt
		if !crowded || !canGrow {
			displacements := maxDisplacements
			if crowded {
				displacements = 1 // an eviction is near anyway, and a long search would cost every insert
			}
			if at, ok := s.findVacancy(fingerprint, displacements); ok {
				return at
			}
		}
		if canGrow {
			s.rebuild(min(max(rows+max(1, rows/12), int(s.index.expectedRows.Load())), maxRows))
		} else {
			s.evictNeighbour(fingerprint)
		}
	}
}

func isTurnToGrow(fingerprint uint64, rows int) bool {
	return uint64(uint16(fingerprint))*uint64(rows)*slotsPerBlock < rebuiltPerInsert<<16
}

func (s *Shard) findVacancy(fingerprint uint64, displacements int) (slot, bool) {
	first, second := s.homes(fingerprint)
	if second.used() < first.used() {
		first, second = second, first
	}
	if at, ok := first.vacancy(); ok {
		return at, true
	}
	// Shortest chains first. That also keeps a chain from passing through a
	// bucket twice, which would move a slot to where it does not belong.
	for depth := 1; depth <= displacements; depth++ {
		for _, b := range [...]*bucket{first, second} {
			if at, ok := s.displace(b, depth); ok {
				return at, true
			}
		}
	}
	return slot{}, false
}

// displace frees a slot of b by moving at most depth slots to their other homes.
func (s *Shard) displace(b *bucket, depth int) (slot, bool) {
	if at, ok := b.vacancy(); ok || depth == 0 {
		return at, ok
	}
	for i := range slotsPerBucket {
		from := slot{b, i}
		other, second := s.homes(s.index.fingerprintOf(from))
		if other == b {
			other = second
		}
		if to, ok := s.displace(other, depth-1); ok {
			to.store(from.load())
			from.store(content{})
			return from, true
		}
	}
	return slot{}, false
}

// evictNeighbour evicts the item that looks least wanted among those that share a full home
// with the fingerprint: in the slowest tier, unread, and the oldest. One that has been spared
// for a read loses its mark after a few turnovers, on average.
func (s *Shard) evictNeighbour(fingerprint uint64) {
	var (
		neighbours [2 * slotsPerBucket]Entry
		births     [len(neighbours)]uint64
	)
	victim, worst := 0, -1
	first, second := s.homes(fingerprint)
	for n := range neighbours {
		e := &neighbours[n]
		if s.Find(s.index.fingerprintOf(slot{[...]*bucket{first, second}[n%2], n / 2}), e); e.fingerprint == fingerprint {
			continue
		}
		births[n] = s.index.hooks.Birth(e.Top(), e.Location(e.Top()))
		if rank := 2*e.Top() + int(bit(!e.Hot(e.Top()))); rank > worst || rank == worst && births[n] < births[victim] {
			victim, worst = n, rank
		}
	}
	// An item is a neighbour twelve times while the index turns over once.
	const turnovers = 4
	if n, top := int(fingerprint>>8%uint64(turnovers*len(neighbours))), neighbours[victim].Top(); n < len(neighbours) {
		if e := &neighbours[n]; top > 0 && e.Top() == top && births[n] < births[victim] {
			e.slots[top].setState(e.slots[top].state() &^ hotBit)
		}
	}
	s.index.hooks.Overflow(neighbours[victim].Bottom())
	s.RemoveAll(&neighbours[victim])
}

var scratchPool = sync.Pool{New: func() any { return new([]content) }}

// rebuild rehashes the shard into the given number of rows, or more if its
// slots happen not to fit.
func (s *Shard) rebuild(rows int) {
	scratch, _ := scratchPool.Get().(*[]content)
	defer scratchPool.Put(scratch)
	*scratch = (*scratch)[:0]
	for at := range s.slots {
		*scratch = append(*scratch, at.load())
	}
	for !s.fill(rows, *scratch) {
		if rows >= int(s.index.maxRows.Load()) {
			s.evictAll(*scratch)
			return
		}
		rows++
	}
}

// fill replaces the shard's table, and reports whether all contents fitted.
func (s *Shard) fill(rows int, contents []content) bool {
	s.setRows(rows)
	for n := range uint64(rows) * bucketsPerBlock {
		*s.bucket(n) = s.emptyBucket()
	}
	for _, c := range contents {
		at, ok := s.findVacancy(c.word>>s.index.fingerprintAt<<tagBits|uint64(c.tag), maxDisplacements)
		if !ok {
			return false
		}
		at.store(c)
	}
	return true
}

// evictAll gives up on contents that fitted a smaller table but not the largest,
// which takes fingerprints chosen with knowledge of the hash seed.
func (s *Shard) evictAll(contents []content) {
	s.fill(s.rows(), nil)
	s.counts = counts{}
	for _, c := range contents {
		if s.index.isAmendment(c) {
			continue
		}
		t := int(c.state & tierMask)
		s.index.hooks.Overflow(t)
		s.index.hooks.Release(t, c.word&(1<<s.index.locationBits-1))
	}
}

func (s *Shard) setRows(rows int) {
	ix := s.index
	ix.rowsMu.Lock()
	defer ix.rowsMu.Unlock()
	ix.shardRows[s.number].Store(uint32(rows))
	if int64(rows) > ix.rows.Load() {
		ix.rows.Store(int64(rows))
		ix.hooks.Grew()
	}
}

// Tidy finishes a Clear, shrinks sparse shards, and returns the rows that no
// shard uses to the system.
func (ix *Index) Tidy() {
	for i := range ix.shards {
		s := &ix.shards[i]
		s.lockSwept()
		slots, rows := int(s.counts.slots), s.rows()
		fit := max(slots*100/(slotsPerBlock*shrinkTo)+1, int(ix.expectedRows.Load()))
		if slots*100 < rows*slotsPerBlock*shrinkAt && fit < rows {
			s.rebuild(fit)
		}
		s.Unlock()
	}

	ix.rowsMu.Lock()
	defer ix.rowsMu.Unlock()
	used := 0
	for i := range ix.shards {
		used = max(used, ix.shards[i].rows())
	}
	ix.memory.Release(used*ix.rowSize(), int(ix.Bytes()))
	ix.rows.Store(int64(used))
}
