package count

import (
	"slices"
	"sync"
	"sync/atomic"

	"nhcd/internal/tier"
	"nhcd/nhc/internal/scheduler"
)

// Sets is all the Sets of a cache. It is safe for concurrent use.
type Sets struct {
	mu  sync.Mutex
	all atomic.Pointer[[]*Set] // replaced under mu
}

// New returns a Set that counts towards the sums.
func (s *Sets) New() *Set {
	s.mu.Lock()
	defer s.mu.Unlock()
	set := new(Set)
	s.all.Store(new(append(slices.Clone(s.All()), set)))
	return set
}

// All returns the Sets so far.
func (s *Sets) All() []*Set {
	if all := s.all.Load(); all != nil {
		return *all
	}
	return nil
}

// Sum adds up one counter.
func (s *Sets) Sum(pick func(*Set) *atomic.Uint64) (total uint64) {
	for _, set := range s.All() {
		total += pick(set).Load()
	}
	return total
}

// SumTiers adds up one counter of the tiers that satisfy a condition.
func (s *Sets) SumTiers(wanted func(t int) bool, pick func(*Tier) *atomic.Uint64) (total uint64) {
	for t := range tier.Max {
		if wanted(t) {
			total += s.Sum(func(n *Set) *atomic.Uint64 { return pick(&n.Tiers[t]) })
		}
	}
	return total
}

// AnyTier is the condition that all tiers satisfy.
func AnyTier(int) bool { return true }

// Of returns a function that sums a counter of one tier.
func (s *Sets) Of(only int) func(func(*Tier) *atomic.Uint64) uint64 {
	return func(pick func(*Tier) *atomic.Uint64) uint64 {
		return s.SumTiers(func(t int) bool { return t == only }, pick)
	}
}

// Traffic returns the reads that tier t has served.
func (s *Sets) Traffic(t int) (total scheduler.Traffic) {
	for _, set := range s.All() {
		set.Tiers[t].Traffic.addTo(&total)
	}
	return total
}
