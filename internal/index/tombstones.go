package index

import "slices"

// A Fate is why an item that no client has removed is gone.
type Fate uint32

// The fates.
const (
	Unknown Fate = iota
	Expired
	Flushed
)

// Dead items leave the index at once, where memcached keeps them until they are asked for, and
// counts that. So each shard remembers the latest of its dead in tombstones, of which all shards
// together have about this many. A tombstone is 30 bits of a fingerprint above a Fate.
const (
	allTombstones = 1 << 16
	tombstoneWays = 4
	fateMask      = 3
)

type tombstoneSet [tombstoneWays]uint32 // the newest first

func setsPerShard(shards int) int { return max(1, allTombstones/tombstoneWays/shards) }

func (s *Shard) tombstonesOf(fingerprint uint64) (*tombstoneSet, uint32) {
	ix := s.index
	sets := len(ix.tombstones) / len(ix.shards)
	return &ix.tombstones[int(s.number)*sets+int(fingerprint)&(sets-1)], uint32(fingerprint>>8) &^ fateMask
}

func (s *Shard) bury(fingerprint uint64, fate Fate) {
	set, mark := s.tombstonesOf(fingerprint)
	if slices.Contains(set[:], mark|uint32(fate)) {
		return // for another of its copies
	}
	if set[tombstoneWays-1] == 0 {
		s.buried++
	}
	copy(set[1:], set[:])
	set[0] = mark | uint32(fate)
}

// Expire is RemoveAll for an item that has expired without being asked for.
func (s *Shard) Expire(e *Entry) {
	s.RemoveAll(e)
	s.bury(e.fingerprint, Expired)
}

// TakeFate returns what has become of an empty entry's item, once.
func (s *Shard) TakeFate(e *Entry) Fate {
	if s.buried == 0 {
		return Unknown
	}
	set, mark := s.tombstonesOf(e.fingerprint)
	for i, tombstone := range set {
		if tombstone != 0 && tombstone&^fateMask == mark {
			copy(set[i:], set[i+1:])
			set[tombstoneWays-1] = 0
			s.buried--
			return Fate(tombstone & fateMask)
		}
	}
	return Unknown
}
