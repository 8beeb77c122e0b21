package index

import "runtime"

// Clear touches no shard, and a shard that then learns of it touches no bucket: it only starts
// a new generation. A bucket of an older one is swept, which releases its copies, before it is
// looked at. So a request pays for two buckets, and Tidy for the rest.
const (
	generationShift = slotsPerBucket * stateBits
	generations     = 1 << (32 - generationShift)
)

// CheapClears is how often Clear may be called between two Tidys before a Lock has to sweep a
// whole shard.
const CheapClears = generations - 1

// Clear removes every item, at once as far as anyone can observe. Their copies are released
// bit by bit, at the latest by Tidy.
func (ix *Index) Clear() { ix.epoch.Add(1) }

func (s *Shard) lock() {
	s.mu.Lock()
	s.followEpoch()
}

func (s *Shard) followEpoch() {
	if epoch := s.index.epoch.Load(); s.epoch != epoch {
		s.epoch = epoch
		s.advance()
	}
}

func (s *Shard) advance() {
	if s.counts.slots == 0 {
		return
	}
	if s.oldGenerations == CheapClears {
		s.sweepRows(s.rows()) // or the oldest would pass for the new one
	}
	s.generation, s.oldGenerations, s.sweptRows = (s.generation+1)%generations, s.oldGenerations+1, 0
	s.counts = counts{}
}

func (s *Shard) sweep(b *bucket) {
	if uint8(b.states>>generationShift) == s.generation {
		return
	}
	for i := range slotsPerBucket {
		if at := (slot{b, i}); at.used() && !s.index.isAmendment(at.load()) {
			s.index.hooks.Release(at.tier(), s.index.locationOf(at))
			s.bury(s.index.fingerprintOf(at), Flushed)
		}
	}
	*b = s.emptyBucket()
}

func (s *Shard) emptyBucket() bucket { return bucket{states: uint32(s.generation) << generationShift} }

// sweepRows goes on with the sweeping of all buckets, for at most some rows.
func (s *Shard) sweepRows(rows int) {
	for ; rows > 0 && s.oldGenerations > 0; rows-- {
		for n := range uint64(bucketsPerBlock) {
			s.sweep(s.bucket(uint64(s.sweptRows)*bucketsPerBlock + n))
		}
		if s.sweptRows++; int(s.sweptRows) == s.rows() {
			s.oldGenerations = 0
		}
	}
}

// lockSwept is lock for one who will visit every slot. It lets others in while it sweeps.
func (s *Shard) lockSwept() {
	for s.lock(); s.oldGenerations > 0; s.lock() {
		s.sweepRows(1)
		s.Unlock()
		yield()
	}
}

// yield is for a long job that holds no lock just now. A loop that waits for one would otherwise
// get it only after a millisecond, or after a time slice if they share a core.
func yield() {
	runtime.Gosched()
	yieldThread()
}
