package movers

import (
	"math"
	"slices"
	"sync/atomic"

	"nhcd/internal/config"
	"nhcd/nhc/internal/count"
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

// A scanMeter tells whether nearly all that is read comes from below DRAM. Copies then take at most half
// of it, or a scan of the lower tiers would push every item out, at a write each.
type scanMeter struct {
	hits, misses uint64
	nextAt       int // in the evictor's victimBytes
	isScan       bool
}

func (m *Evictor) limitCopies() {
	const missesPerHit = 50
	c, s := m.catalog, &m.scan
	if c.IsLast(0) {
		return
	}
	if m.victimBytes >= s.nextAt {
		total := c.Counts.Of(0)
		hits, misses := total(func(n *count.Tier) *atomic.Uint64 { return &n.Hits }), total(func(n *count.Tier) *atomic.Uint64 { return &n.Misses })
		*s = scanMeter{hits, misses, m.victimBytes + int(c.Room.Reserve), (hits-s.hits)*missesPerHit < misses-s.misses}
	}
	limit := m.copyLimit(0)
	if s.isScan {
		limit = min(limit, c.DRAMSize()/2)
	}
	m.DRAM().LimitCopies(limit)
}
