package nhc

import (
	"errors"
	"log/slog"
	"time"

	"nhcd/internal/arena"
	"nhcd/internal/index"
	"nhcd/internal/item"
	"nhcd/internal/seglog"
	"nhcd/nhc/internal/catalog"
	"nhcd/nhc/internal/count"
)

const (
	// A log counts as full above this live share. Below it, space is won by
	// rewriting live records, and nothing leaves. Leaving the last tier loses the
	// item, which is worth more rewriting.
	maxLive     = 0.70
	maxLiveLast = 0.85
	// Below this, rewriting is cheap even under uniform overwrites.
	roomyFlash = 0.56

	// expiringPerTick bounds the segments that are read for dead records.
	expiringPerTick = 64
)

func (c *Cache) limitsOf(t int) seglog.Limits {
	full := maxLive
	switch {
	case c.catalog.NoEvictions && (c.catalog.IsLast(t) || c.catalog.Stores[t+1].OutOfSpace.Load()):
		return seglog.Limits{Full: 1} // nothing may leave
	case c.catalog.IsLast(t):
		full = maxLiveLast
	}
	if c.catalog.IsFlash(t) {
		return seglog.Limits{Full: full, Roomy: roomyFlash}
	}
	return seglog.Limits{Full: full}
}

// runReclaimer keeps segments of tier t free.
func (m *mover) runReclaimer(t int) {
	log := m.catalog.Stores[t].Log
	memory, err := arena.New(m.catalog.Stores[t].File.Geometry.SegmentSize)
	if err != nil {
		slog.Error("cannot reclaim space", "tier", m.catalog.Stores[t].Name, "error", err)
		return
	}
	defer memory.Close()
	m.segment = memory.Bytes
	ticker := time.NewTicker(janitorPeriod)
	defer ticker.Stop()
	for {
		select {
		case <-m.ctx.Done():
			return
		case <-log.Low():
			m.reclaim(t)
		case <-ticker.C:
			if m.catalog.Stores[t].Failure() != nil {
				continue
			}
			log.Assess(m.limitsOf(t))
			for _, n := range log.Expiring(m.catalog.Clock.Unix(), expiringPerTick) {
				m.scan(t, n, func(shard *index.Shard, _ *index.Entry, _ *catalog.Snapshot) { shard.Unlock() })
			}
		}
	}
}

func (m *mover) reclaim(t int) {
	l, limits := m.catalog.Stores[t], m.limitsOf(t)
	for m.ctx.Err() == nil && l.Failure() == nil {
		n, full, ok := l.Log.Choose(limits)
		if !ok {
			l.OutOfSpace.Store(false)
			return
		}
		if full && m.endsSave(t, n) {
			l.OutOfSpace.Store(true)
			return
		}
		cornered := l.Log.Cornered()
		futile := limits.Full == 1 && l.Log.LiveShare(n) > maxLiveLast && !cornered
		if futile || !m.empty(t, n, full || cornered) {
			l.OutOfSpace.Store(m.catalog.NoEvictions)
			return
		}
		if l.Log.Live(n) {
			// The index still points at records that could not be read.
			lost := m.catalog.Index.RemoveIf(t, func(location uint64) bool { return l.Log.SegmentOf(location) == n })
			m.Counters.Evict(t, count.Error, lost)
			m.Counters.Tiers[t].Errors.Add(uint64(lost))
		}
		if !l.AwaitReaders(m.ctx, n) {
			return
		}
		l.Log.Free(n)
		l.OutOfSpace.Store(false)
		if m.Counters.Tiers[t].SegmentsReclaimed.Add(1); full {
			m.Counters.Tiers[t].SegmentsEvicted.Add(1)
		}
	}
}

// earnKeep adds one segment's share to what a full tier may keep. The rest is saved up for a
// while, because records that were kept once lie together, and most will be kept again.
func (m *mover) earnKeep(t int) {
	g, share := m.catalog.Stores[t].Device.Geometry(), 0.5
	if m.catalog.IsFlash(t) {
		share = seglog.CheapShare
	}
	most := max(share, float64(min(g.Segments/8, 4)))
	m.keepable = min(m.keepable+int(share*float64(g.Capacity())), int(most*float64(g.Capacity())))
	if m.catalog.NoEvictions || m.catalog.Stores[t].Log.Cornered() {
		m.keepable = 0 // they would take the last free segment, and this one might not follow
	}
}

// empty finds every live record of a segment another place. A full tier keeps only some
// of those that have a reason to stay. It returns false if any is still in the segment.
func (m *mover) empty(t, n int, full bool) (emptied bool) {
	if full {
		m.earnKeep(t)
	}
	now := m.catalog.Clock.Unix()
	emptied = true
	m.scan(t, n, func(shard *index.Shard, e *index.Entry, p *catalog.Snapshot) {
		switch dying := m.diesAbove(t, p.Record, now); {
		case !full || (e.Hot(t) || dying) && len(p.Record) <= m.keepable:
			if shard.Unlock(); full {
				m.keepable -= len(p.Record)
			}
			if full && dying {
				m.Counters.Tiers[t+1].HeldExpiring.Add(1)
			}
			emptied = m.keep(t, p) && emptied
		case !e.Only(t) || m.catalog.IsLast(t):
			m.noteLeaving(t, p.Hash, e)
			m.Lose(shard, e, t, p.Record, count.Full)
			shard.Unlock()
		default:
			m.noteLeaving(t, p.Hash, e)
			shard.Unlock()
			emptied = m.demote(p) && emptied
		}
	})
	return emptied
}

// keep rewrites a record in its own tier or, if that will not have it, in a lower one. It
// returns false if the record has had to stay where it is.
func (m *mover) keep(t int, p *catalog.Snapshot) bool {
	m.pace.Read(p.From.Tier, len(p.Record))
	err := m.copyTo(t, p, false)
	switch {
	case err == nil:
		m.Counters.Tiers[t].Rescues.Add(1)
	case !errors.Is(err, catalog.ErrChanged) && !m.catalog.IsLast(t):
		err = m.writeDown(p, true)
	}
	// While its tier is out, the record is no worse off where it is.
	return err == nil || m.catalog.Stores[t].Failure() == nil && m.drop(p, err)
}

// scan removes the expired items of a segment, and visits the live ones with their
// shard locked. The visitor unlocks it.
func (m *mover) scan(t, n int, visit func(*index.Shard, *index.Entry, *catalog.Snapshot)) {
	l, now := m.catalog.Stores[t], m.catalog.Clock.Unix()
	var (
		e index.Entry
		p catalog.Snapshot
	)
	err := l.Log.Scan(n, m.segment, func(location uint64, record item.Record) {
		p = catalog.Snapshot{Hash: m.catalog.Hash(record.Key()), Record: record}
		shard := m.catalog.Index.Lock(p.Hash)
		switch shard.Find(p.Hash, &e); {
		case !e.At(t, location):
			shard.Unlock()
		case item.Expired(record.Expiry(), now):
			m.Expire(shard, &e)
			shard.Unlock()
		default:
			p.From = m.catalog.OriginOf(&e, t)
			visit(shard, &e, &p)
		}
	})
	if err != nil {
		m.Counters.Tiers[t].Errors.Add(1)
		l.NoteRead(int64(n)*int64(l.Device.Geometry().SegmentSize), err)
		slog.Error("cannot read a segment", "tier", l.Name, "segment", n, "error", err)
	}
}
