package movers

import (
	"errors"
	"slices"
	"time"

	"nhcd/internal/config"
	"nhcd/internal/seglog"
	"nhcd/internal/tier"
	"nhcd/internal/wait"
	"nhcd/nhc/internal/routing"
	"nhcd/nhc/internal/store"
)

// Records on their way down are offered to the next tier. If that is overloaded, what it cannot take
// goes straight to the one below, and so on. So each tier writes as much as it can, and nothing need
// be known of its speed. An item that has been shed is found below, and promoted like any other.

// place appends as many of some records as one tier takes, which is first or a lower one. It returns
// none if the usual way had better deal with them, one by one.
func (m *mover) place(dst []uint64, first int, writes []seglog.Write, now uint32) (t int, locations []uint64) {
	start := first
	for m.mayShed(start, writes, now) && m.isShedByShare(start) {
		start++
	}
	for m.takesBatch(start, writes, now) {
		for t = start; ; t++ {
			s, a := m.catalog.Stores[t], m.appender(tier.Written)
			mayShed := m.mayShed(t, writes, now) && m.pairs[t].Decision().ShedsExcess && m.isBehind(a.Now)
			if mayShed && m.pace.IsBehind(t) {
				continue
			}
			locations, err := s.TryAppend(dst, a, writes)
			if err == nil {
				m.noteArrivals(first, t, len(locations)-len(dst))
				return t, locations
			}
			if t == start && !errors.Is(err, tier.ErrBusy) {
				return first, dst
			}
			if !errors.Is(err, tier.ErrBusy) || !mayShed || !s.IsOverloaded(a.Now) {
				break
			}
		}
		if !wait.Sleep(m.ctx, store.Pause) {
			break
		}
	}
	return first, dst
}

// takesBatch reports whether neither the write policy of tier t nor its gate has a say about some records.
func (m *mover) takesBatch(t int, writes []seglog.Write, now uint32) bool {
	return (m.catalog.Tiers[t].WritePolicy == config.WriteBack || m.catalog.IsLast(t)) && m.passGate(t, writes, now)
}

// mayShed reports whether some records may go past tier t. They must not make the next one evict while
// there is room for them above.
func (m *mover) mayShed(t int, writes []seglog.Write, now uint32) bool {
	c := m.catalog
	return !m.saving && !c.IsLast(t) && m.takesBatch(t, writes, now) && m.takesBatch(t+1, writes, now) &&
		(m.hasRoomBelow(t) || !c.Stores[t].HasRoom())
}

func (m *mover) hasRoomBelow(t int) bool {
	return slices.ContainsFunc(m.catalog.Stores[t+1:], (*store.Store).HasRoom)
}

// isBehind reports whether those whom the mover makes room for have lately been about to run out.
func (m *mover) isBehind(now time.Duration) bool {
	if m.isShortOfRoom() {
		m.behindUntil = now + time.Second
	}
	return now < m.behindUntil
}

// isShedByShare follows a fixed write_admit.
func (m *mover) isShedByShare(t int) bool {
	if m.owed[t] += m.pairs[t].Decision().WriteShare; m.owed[t] < 1 {
		return false
	}
	m.owed[t]--
	return true
}

func (m *mover) noteArrivals(first, taker, records int) {
	for t := first; t <= taker; t++ {
		if m.Counters.Tiers[t].Arrivals.Add(uint64(records)); t < taker {
			m.Counters.Tiers[t].WritesShed.Add(uint64(records))
		}
	}
}

// yields reports whether a mirror or a promotion into tier t should leave its bandwidth to the writes
// that clients wait for.
func (m *mover) yields(t int, pair *routing.Pair) bool {
	return pair.Decision().ShedsExcess && m.catalog.Stores[t].BusyFor(m.catalog.Clock.Now()) > 0
}
