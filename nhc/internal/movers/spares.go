package movers

import (
	"math"
	"slices"

	"nhcd/internal/config"
	"nhcd/nhc/internal/store"
)

// A second copy of an item saves a write or a slow read, but takes another item's room. So once the tiers
// below one are crowded, its copies make way before any item is pushed down, and what is left of them is
// only enough for new favourites to come up through. These are their shares of the whole cache.
const (
	copiesInDRAM = 0.015
	copiesBelow  = 0.005
)

// isCrowdedFrom reports whether tier t and all below it are.
func (m *mover) isCrowdedFrom(t int) bool {
	return !slices.ContainsFunc(m.catalog.Stores[t:], func(s *store.Store) bool { return !s.IsCrowded() })
}

// needsCopies reports whether tier t should have its items in the next one too, whatever the room.
func (m *mover) needsCopies(t int) bool {
	return !m.catalog.IsLast(t) && (m.catalog.Tiers[t].WritePolicy != config.WriteBack || m.pairs[t].ShedsAny())
}

// copyLimit returns the bytes of tier t beyond which promoted copies are the first to leave it.
func (m *mover) copyLimit(t int) int64 {
	c := m.catalog
	if c.IsLast(t) || m.needsCopies(t) || !m.isCrowdedFrom(t+1) {
		return math.MaxInt64
	}
	total, share := c.DRAMSize()+c.LowerSize(), copiesInDRAM
	if t > 0 {
		share = copiesBelow / float64(len(c.Tiers)-2)
	}
	return int64(share * float64(total))
}

// dropsSpares reports whether a lower tier should rewrite no record that another tier has too.
func (m *mover) dropsSpares(t int) bool {
	return !m.needsCopies(t-1) && !m.needsCopies(t) && m.isCrowdedFrom(min(t+1, len(m.catalog.Tiers)-1))
}

// mirrorWouldEvict is false in a cache that has overflowed anyway, where shedding comes first.
func (m *mover) mirrorWouldEvict(t int) bool {
	return m.isCrowdedFrom(t) && !m.catalog.Stores[len(m.catalog.Stores)-1].Full()
}
