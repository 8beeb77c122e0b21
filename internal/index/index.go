// Package index records where every copy of every key is.
//
// It is a set of shards, each a bucketed cuckoo table behind one mutex. All
// copies of a key are in one shard, so that mutex decides what is current: an
// item has a slot for each tier that holds its latest version, and no others.
//
// A slot holds no key, only a fingerprint of its hash. Two keys with the same
// shard and fingerprint therefore share an Entry, and storing one evicts the
// other. Callers compare the key in the record before they serve it.
//
// Shards grow and shrink one at a time, by rebuilding. Their memory is
// interleaved in rows of one block per shard:
//
//	row 0: | shard 0 | shard 1 | ... |
//	row 1: | shard 0 | shard 1 | ... |
//
// Shards fill at the same pace, so the memory in use is a dense prefix of the
// arena, which huge pages can back without waste.
//
// Lock order: a shard, then Index.rowsMu or whatever the Hooks take. No one
// holds two shards.
package index

import (
	"math/bits"
	"slices"
	"sync"
	"sync/atomic"

	"nhcd/internal/arena"
	"nhcd/internal/eviction"
	"nhcd/internal/tier"
)

const (
	bucketsPerBlock = 64
	blockSize       = bucketsPerBlock * bucketSize

	// maxShardSize bounds the pause of one rebuild, to about 0.2 ms.
	maxShardSize = 256 << 10
	minShards    = 16
	maxShards    = 1 << 16
)

// Hooks tell the index's owner what it does. All run under a shard's lock.
type Hooks struct {
	// Release is called once for each copy that leaves the index.
	Release func(tier int, location uint64)
	// Overflow is called for each item evicted because its shard is full, with
	// the lowest tier that held it.
	Overflow func(tier int)
	// Birth returns a number that is lower for the older of two copies in a tier.
	Birth func(tier int, location uint64) uint64
	// Grew is called when Bytes has risen.
	Grew func()
}

// An Index is safe for concurrent use.
type Index struct {
	memory  *arena.Arena
	buckets []bucket
	shards  []Shard
	// Apart from the shards, so that prefetches find it in the cache, and take no lock.
	shardRows  []atomic.Uint32
	tombstones []tombstoneSet // each under its shard's lock
	hooks      Hooks

	shardShift      uint // hash>>shardShift is the shard
	locationBits    uint
	fingerprintAt   uint // in a word, above the location and the note
	amendmentBit    uint64
	fingerprintMask uint64
	maxRows         atomic.Int64
	expectedRows    atomic.Int64

	epoch atomic.Uint32 // advanced by Clear; a shard from an older one is void

	rowsMu sync.Mutex
	rows   atomic.Int64 // rows that may be resident; written under rowsMu
}

// New returns an index of at most maxBytes, for locations of up to
// locationBits. The first tier's must leave the top one clear. The bits that locations
// leave free widen the fingerprint.
func New(maxBytes int64, locationBits int, hooks Hooks) (*Index, error) {
	shardBits := bits.Len64(uint64(min(max(maxBytes/maxShardSize, minShards), maxShards) - 1))
	ix := &Index{
		shards:          make([]Shard, 1<<shardBits),
		shardRows:       make([]atomic.Uint32, 1<<shardBits),
		tombstones:      make([]tombstoneSet, setsPerShard(1<<shardBits)<<shardBits),
		hooks:           hooks,
		shardShift:      uint(64 - shardBits),
		locationBits:    uint(locationBits),
		fingerprintAt:   uint(locationBits + eviction.NoteBits),
		amendmentBit:    1 << (locationBits - 1),
		fingerprintMask: 1<<min(tagBits+64-locationBits-eviction.NoteBits, 64-shardBits) - 1,
	}

	var err error
	if ix.memory, err = arena.NewGrowable(max(int(maxBytes), ix.rowSize())); err != nil {
		return nil, err
	}
	ix.memory.PreferHugePages()
	ix.buckets = arena.View[bucket](ix.memory)
	ix.rows.Store(1)
	ix.Resize(maxBytes) // NewGrowable has committed that much
	for i := range ix.shards {
		s := &ix.shards[i]
		s.index, s.number = ix, uint32(i)
		ix.shardRows[i].Store(1)
	}
	return ix, nil
}

// Resize changes the most that the index may grow to. It does not shrink the index. If the
// system refuses the memory, the limit stays as it was and Resize returns false.
func (ix *Index) Resize(maxBytes int64) bool {
	ix.rowsMu.Lock()
	defer ix.rowsMu.Unlock()
	rows := max(1, min(int(maxBytes), len(ix.memory.Bytes))/ix.rowSize())
	if arena.Commit(arena.Prefix{Of: ix.memory, Size: rows * ix.rowSize()}) != nil {
		return false
	}
	ix.maxRows.Store(int64(rows))
	return true
}

// Close frees the index's memory.
func (ix *Index) Close() error { return ix.memory.Close() }

// Bytes returns how much memory the index takes now.
func (ix *Index) Bytes() int64 { return ix.rows.Load() * int64(ix.rowSize()) }

func (ix *Index) rowSize() int { return len(ix.shards) * blockSize }

// Lock returns the locked shard of a key's hash.
func (ix *Index) Lock(hash uint64) *Shard {
	s := &ix.shards[hash>>ix.shardShift]
	s.lock()
	return s
}

// Prefetch starts loading the lock and the buckets that a lookup of hash will need.
func (ix *Index) Prefetch(hash uint64) {
	first, second := ix.homes(hash>>ix.shardShift, hash&ix.fingerprintMask)
	arena.Prefetch(first)
	arena.Prefetch(second)
	arena.PrefetchForWrite(&ix.shards[hash>>ix.shardShift])
}

// PrefetchToChange is Prefetch for one who is likely to add or remove a copy.
func (ix *Index) PrefetchToChange(hash uint64) {
	ix.Prefetch(hash)
	arena.PrefetchForWrite(&ix.shards[hash>>ix.shardShift].counts)
}

// homes returns the two buckets of a shard that may hold a fingerprint.
func (ix *Index) homes(shard, fingerprint uint64) (first, second *bucket) {
	const scramble, spread = 0x9e3779b97f4a7c15, 0x85ebca6b // a fingerprint may be shorter than 32 bits
	n := uint64(ix.shardRows[shard].Load()) * bucketsPerBlock
	return ix.bucket(shard, uint64(uint32(fingerprint)*spread)*n>>32), ix.bucket(shard, fingerprint*scramble>>32*n>>32)
}

func (ix *Index) bucket(shard, n uint64) *bucket {
	block := n/bucketsPerBlock*uint64(len(ix.shards)) + shard
	return &ix.buckets[block*bucketsPerBlock+n%bucketsPerBlock]
}

// Guess returns the likely location of a key's copy in the first tier. It takes
// no lock, so the answer may be anything, and is good for prefetching only.
func (ix *Index) Guess(hash uint64) (location uint64, ok bool) {
	first, second := ix.homes(hash>>ix.shardShift, hash&ix.fingerprintMask)
	for _, b := range [...]*bucket{first, second} {
		for matches := b.match(uint16(hash)); matches != 0; matches &= matches - 1 {
			if at := (slot{b, bits.TrailingZeros(matches)}); at.tier() == 0 {
				return ix.locationOf(at), true
			}
		}
	}
	return 0, false
}

// Counts are the numbers of items in the index.
type Counts struct {
	Items  int64
	Copies [tier.Max]int64
	Clean  [tier.Max]int64 // copies that have another in the next tier
}

// Count adds up the shards.
func (ix *Index) Count() Counts {
	var total Counts
	for i := range ix.shards {
		s := &ix.shards[i]
		s.mu.Lock()
		if s.epoch == ix.epoch.Load() {
			total.Items += int64(s.counts.items)
			for t := range tier.Max {
				total.Copies[t] += int64(s.counts.copies[t])
				total.Clean[t] += int64(s.counts.clean[t])
			}
		}
		s.mu.Unlock()
	}
	return total
}

// Shards returns the number of shards.
func (ix *Index) Shards() int { return len(ix.shards) }

// Hashes appends a value for each item of shard n, by which Lock and Find know it.
func (ix *Index) Hashes(dst []uint64, n int) []uint64 {
	first := len(dst)
	s := &ix.shards[n]
	s.lockSwept()
	for at := range s.slots {
		dst = append(dst, uint64(n)<<ix.shardShift|ix.fingerprintOf(at))
	}
	s.Unlock()
	slices.Sort(dst[first:])
	return dst[:first+len(slices.Compact(dst[first:]))]
}

// RemoveIf removes the copies in a tier whose location satisfies lost, and
// returns how many of them were an item's last. It visits the whole index.
func (ix *Index) RemoveIf(t int, lost func(location uint64) bool) (items int) {
	for i := range ix.shards {
		s := &ix.shards[i]
		s.lockSwept()
		for at := range s.slots {
			if at.tier() != t || !lost(ix.locationOf(at)) {
				continue
			}
			var e Entry
			s.Find(ix.fingerprintOf(at), &e)
			if s.Remove(&e, t); e.Empty() {
				items++
			}
		}
		s.Unlock()
		yield()
	}
	return items
}

func (ix *Index) locationOf(at slot) uint64 { return at.word() & (1<<ix.locationBits - 1) }

func (ix *Index) fingerprintOf(at slot) uint64 {
	return at.word()>>ix.fingerprintAt<<tagBits | uint64(at.tag())
}
