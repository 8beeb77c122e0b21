package movers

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
	"nhcd/nhc/internal/store"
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

type reclaimer struct {
	mover
	crew     *Crew
	tier     int
	store    *store.Store
	segment  []byte // scratch
	keepable int    // bytes that it may keep in a full tier
}

func (m *reclaimer) limits() seglog.Limits {
	c, t := m.catalog, m.tier
	full := maxLive
	switch {
	case c.NoEvictions && (c.IsLast(t) || c.Stores[t+1].OutOfSpace.Load()):
		return seglog.Limits{Full: 1} // nothing may leave
	case c.IsLast(t):
		full = maxLiveLast
	}
	if c.IsFlash(t) {
		return seglog.Limits{Full: full, Roomy: roomyFlash}
	}
	return seglog.Limits{Full: full}
}

// runReclaimer keeps segments of tier t free.
func (c *Crew) runReclaimer(t int) {
	m := &reclaimer{mover: c.newMover(false), crew: c, tier: t, store: c.catalog.Stores[t]}
	log := m.store.Log
	memory, err := arena.New(m.store.File.Geometry.SegmentSize)
	if err != nil {
		slog.Error("cannot reclaim space", "tier", m.store.Name, "error", err)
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
			m.reclaim()
		case <-ticker.C:
			if m.store.Failure() != nil {
				continue
			}
			log.Assess(m.limits())
			for _, n := range log.Expiring(m.catalog.Clock.Unix(), expiringPerTick) {
				m.scan(n, func(shard *index.Shard, _ *index.Entry, _ *catalog.Snapshot) { shard.Unlock() })
			}
		}
	}
}

func (m *reclaimer) reclaim() {
	l, limits := m.store, m.limits()
	for m.ctx.Err() == nil && l.Failure() == nil {
		n, full, ok := l.Log.Choose(limits)
		if !ok {
			l.OutOfSpace.Store(false)
			return
		}
		if full && m.crew.endsSave(m.tier, n) {
			l.OutOfSpace.Store(true)
			return
		}
		cornered := l.Log.Cornered()
		futile := limits.Full == 1 && l.Log.LiveShare(n) > maxLiveLast && !cornered
		if futile || !m.empty(n, full || cornered) {
			l.OutOfSpace.Store(m.catalog.NoEvictions)
			return
		}
		if l.Log.Live(n) {
			// The index still points at records that could not be read.
			lost := m.catalog.Index.RemoveIf(m.tier, func(location uint64) bool { return l.Log.SegmentOf(location) == n })
			m.Counters.Evict(m.tier, count.Error, lost)
			m.Counters.Tiers[m.tier].Errors.Add(uint64(lost))
		}
		if !l.AwaitReaders(m.ctx, n) {
			return
		}
		l.Log.Free(n)
		l.OutOfSpace.Store(false)
		if m.Counters.Tiers[m.tier].SegmentsReclaimed.Add(1); full {
			m.Counters.Tiers[m.tier].SegmentsEvicted.Add(1)
		}
	}
}

// earnKeep adds one segment's share to what a full tier may keep. The rest is saved up for a
// while, because records that were kept once lie together, and most will be kept again.
func (m *reclaimer) earnKeep() {
	g, share := m.store.Device.Geometry(), 0.5
	if m.catalog.IsFlash(m.tier) {
		share = seglog.CheapShare
	}
	most := max(share, float64(min(g.Segments/8, 4)))
	m.keepable = min(m.keepable+int(share*float64(g.Capacity())), int(most*float64(g.Capacity())))
	if m.catalog.NoEvictions || m.store.Log.Cornered() {
		m.keepable = 0 // they would take the last free segment, and this one might not follow
	}
}

// empty finds every live record of a segment another place. A full tier keeps only some
// of those that have a reason to stay. It returns false if any is still in the segment.
func (m *reclaimer) empty(n int, full bool) (emptied bool) {
	if full {
		m.earnKeep()
	}
	now := m.catalog.Clock.Unix()
	emptied = true
	m.scan(n, func(shard *index.Shard, e *index.Entry, p *catalog.Snapshot) {
		switch dying := m.diesAbove(m.tier, p.Record.Expiry(), now); {
		case !full || (e.Hot(m.tier) || dying) && len(p.Record) <= m.keepable:
			if shard.Unlock(); full {
				m.keepable -= len(p.Record)
			}
			if full && dying {
				m.Counters.Tiers[m.tier+1].HeldExpiring.Add(1)
			}
			emptied = m.keep(p) && emptied
		case !e.Only(m.tier) || m.catalog.IsLast(m.tier):
			m.noteLeaving(m.tier, p.Hash, e)
			m.Lose(shard, e, m.tier, p.Record, count.Full)
			shard.Unlock()
		default:
			m.noteLeaving(m.tier, p.Hash, e)
			shard.Unlock()
			emptied = m.demote(p) && emptied
		}
	})
	return emptied
}

// keep rewrites a record in its own tier or, if that will not have it, in a lower one. It
// returns false if the record has had to stay where it is.
func (m *reclaimer) keep(p *catalog.Snapshot) bool {
	m.pace.Read(p.From.Tier, len(p.Record))
	err := m.copyTo(m.tier, p, false)
	switch {
	case err == nil:
		m.Counters.Tiers[m.tier].Rescues.Add(1)
	case !errors.Is(err, catalog.ErrChanged) && !m.catalog.IsLast(m.tier):
		err = m.writeDown(p, true)
	}
	// While its tier is out, the record is no worse off where it is.
	return err == nil || m.store.Failure() == nil && m.drop(p, err)
}

// scan removes the expired items of a segment, and visits the live ones with their
// shard locked. The visitor unlocks it.
func (m *reclaimer) scan(n int, visit func(*index.Shard, *index.Entry, *catalog.Snapshot)) {
	l, now := m.store, m.catalog.Clock.Unix()
	var (
		e index.Entry
		p catalog.Snapshot
	)
	err := l.Log.Scan(n, m.segment, func(location uint64, record item.Record) {
		p = catalog.Snapshot{Hash: m.catalog.Hash(record.Key()), Record: record}
		shard := m.catalog.Index.Lock(p.Hash)
		switch shard.Find(p.Hash, &e); {
		case !e.At(m.tier, location):
			shard.Unlock()
		case item.Expired(record.Expiry(), now):
			m.Expire(shard, &e)
			shard.Unlock()
		default:
			p.From = m.catalog.OriginOf(&e, m.tier)
			visit(shard, &e, &p)
		}
	})
	if err != nil {
		m.Counters.Tiers[m.tier].Errors.Add(1)
		l.NoteRead(int64(n)*int64(l.Device.Geometry().SegmentSize), err)
		slog.Error("cannot read a segment", "tier", l.Name, "segment", n, "error", err)
	}
}
