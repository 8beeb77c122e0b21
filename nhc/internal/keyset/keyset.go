// Package keyset is a set of hashes in a fixed space: a Bloom filter that sets a bit in each word of
// one cache line. It never loses a member. With 8 bytes for each it takes one stranger in a million
// for a member, with 2 bytes one in a thousand, and then ever more.
package keyset

import (
	"math/bits"
	"sync/atomic"

	"nhcd/internal/arena"
)

// A Set is safe for concurrent use. It takes memory as it is touched, outside the Go heap.
type Set struct {
	blocks []block
	memory *arena.Arena
}

type block [8]atomic.Uint64

// New returns an empty set of about some bytes.
func New(bytes int64) (s *Set, err error) {
	s = new(Set)
	s.blocks, s.memory, err = arena.NewSlice[block](int(bytes)/arena.SizeOf[block]() + 1)
	return s, err
}

// Close frees the set's memory.
func (s *Set) Close() error { return s.memory.Close() }

// place returns a hash's block, and six bits for each of its words.
func (s *Set) place(hash uint64) (*block, uint64) {
	const odd = 0x9e3779b97f4a7c15
	hash *= odd
	n, _ := bits.Mul64(hash, uint64(len(s.blocks)))
	return &s.blocks[n], (hash ^ hash>>32) * odd >> 16
}

// Add makes a hash a member.
func (s *Set) Add(hash uint64) {
	b, choices := s.place(hash)
	for i := range b {
		if mask := uint64(1) << (choices >> (6 * i) & 63); b[i].Load()&mask == 0 {
			b[i].Or(mask)
		}
	}
}

// Has reports whether a hash may be a member.
func (s *Set) Has(hash uint64) bool {
	b, choices := s.place(hash)
	for i := range b {
		if b[i].Load()>>(choices>>(6*i)&63)&1 == 0 {
			return false
		}
	}
	return true
}
