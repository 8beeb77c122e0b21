package nhc

import (
	"log/slog"
	"time"

	"nhcd/internal/index"
	"nhcd/internal/item"
)

const (
	// A log counts as full above this live share. Below it, space is won by
	// rewriting live records, and nothing leaves. Leaving the last tier loses the
	// item, which is worth more rewriting.
	maxLive     = 0.70
	maxLiveLast = 0.85

	// expiringPerTick bounds the segments that are read for dead records.
	expiringPerTick = 64
)

// runReclaimer keeps segments of tier t free.
func (m *mover) runReclaimer(t int) {
	log := m.levels[t].log
	ticker := time.NewTicker(janitorPeriod)
	defer ticker.Stop()
	for {
		select {
		case <-m.closing:
			return
		case <-log.Low():
			m.reclaim(t)
		case <-ticker.C:
			if m.levels[t].health.failure() != nil {
				continue
			}
			for _, n := range log.Expiring(m.clock.Unix(), expiringPerTick) {
				m.scan(t, n, func(shard *index.Shard, _ *index.Entry, _ *parcel) { shard.Unlock() })
			}
		}
	}
}

func (m *mover) reclaim(t int) {
	l, threshold := m.levels[t], maxLive
	switch {
	case m.noEvictions && (m.isLast(t) || m.levels[t+1].brimming.Load()):
		threshold = 1 // nothing may leave
	case m.isLast(t):
		threshold = maxLiveLast
	}
	for !m.isClosing() && l.health.failure() == nil {
		n, full, ok := l.log.Choose(threshold)
		if !ok {
			l.brimming.Store(false)
			return
		}
		cornered := l.log.Cornered()
		futile := threshold == 1 && l.log.LiveShare(n) > maxLiveLast && !cornered
		if futile || !m.empty(t, n, full || cornered) {
			l.brimming.Store(m.noEvictions)
			return
		}
		if l.log.Live(n) {
			// The index still points at records that could not be read.
			lost := m.index.RemoveIf(t, func(location uint64) bool { return l.log.SegmentOf(location) == n })
			m.counters.evict(t, droppedError, lost)
			m.counters.tiers[t].errors.Add(uint64(lost))
		}
		if !m.awaitReaders(l, n) {
			return
		}
		l.log.Free(n)
		l.brimming.Store(false)
		if m.counters.tiers[t].segmentsReclaimed.Add(1); full {
			m.counters.tiers[t].segmentsEvicted.Add(1)
		}
	}
}

// awaitReaders returns false if the reads of a segment have hung.
func (m *mover) awaitReaders(l *level, n int) bool {
	for l.log.Pinned(n) {
		if l.health.unreadable.Load() || !m.sleep(100*time.Microsecond) {
			return false
		}
	}
	return true
}

// empty finds every live record of a segment another place. A full tier keeps only
// those that were read there, and at most half a segment of them. It returns false if
// any has had to stay.
func (m *mover) empty(t, n int, full bool) (emptied bool) {
	keepable := m.levels[t].device.Geometry().SegmentSize / 2
	if full && (m.noEvictions || m.levels[t].log.Cornered()) {
		keepable = 0 // they would take the last free segment, and this one might not follow
	}
	emptied = true
	m.scan(t, n, func(shard *index.Shard, e *index.Entry, p *parcel) {
		switch {
		case !full || e.Hot(t) && len(p.record) <= keepable:
			shard.Unlock()
			keepable -= len(p.record)
			m.chargeRead(p)
			if err := m.copyTo(t, p, false); err != nil {
				emptied = m.drop(p, err) && emptied
			} else {
				m.counters.tiers[t].rescues.Add(1)
			}
		case !e.Only(t) || m.isLast(t):
			m.lose(shard, e, t, p.record, droppedFull)
			shard.Unlock()
		default:
			shard.Unlock()
			emptied = m.demote(p) && emptied
		}
	})
	return emptied
}

// scan removes the expired items of a segment, and visits the live ones with their
// shard locked. The visitor unlocks it.
func (m *mover) scan(t, n int, visit func(*index.Shard, *index.Entry, *parcel)) {
	l, now := m.levels[t], m.clock.Unix()
	var (
		e index.Entry
		p parcel
	)
	err := l.log.Scan(n, l.segment.Bytes, func(location uint64, record item.Record) {
		p = parcel{m.hash(record.Key()), record, m.originOf(t, location)}
		shard := m.index.Lock(p.hash)
		switch shard.Find(p.hash, &e); {
		case !e.At(t, location):
			shard.Unlock()
		case item.Expired(record.Expiry(), now):
			m.expire(shard, &e)
			shard.Unlock()
		default:
			visit(shard, &e, &p)
		}
	})
	if err != nil {
		m.counters.tiers[t].errors.Add(1)
		l.noteRead(err)
		slog.Error("cannot read a segment", "tier", l.Name, "segment", n, "error", err)
	}
}
