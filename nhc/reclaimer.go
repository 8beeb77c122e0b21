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
			for _, n := range log.Expiring(m.clock.Unix(), expiringPerTick) {
				m.scan(t, n, func(shard *index.Shard, _ *index.Entry, _ *parcel) { shard.Unlock() })
			}
		}
	}
}

func (m *mover) reclaim(t int) {
	log, threshold := m.levels[t].log, maxLive
	if m.isLast(t) {
		threshold = maxLiveLast
	}
	for !m.isClosing() {
		n, full, ok := log.Choose(threshold)
		if !ok {
			return
		}
		m.empty(t, n, full)
		if log.Live(n) {
			// The index still points at records that could not be read.
			lost := m.index.RemoveIf(t, func(location uint64) bool { return log.SegmentOf(location) == n })
			m.counters.evict(t, droppedError, lost)
			m.counters.tiers[t].errors.Add(uint64(lost))
		}
		log.Free(n)
	}
}

// empty finds every live record of a segment another place. A full tier keeps only
// those that were read there, and at most half a segment of them.
func (m *mover) empty(t, n int, full bool) {
	keepable := m.levels[t].device.Geometry().SegmentSize / 2
	m.scan(t, n, func(shard *index.Shard, e *index.Entry, p *parcel) {
		switch {
		case !full || e.Hot(t) && len(p.record) <= keepable:
			shard.Unlock()
			keepable -= len(p.record)
			m.chargeRead(p)
			if err := m.copyTo(t, p, false); err != nil {
				m.drop(p, err)
			}
		case !e.Only(t) || m.isLast(t):
			m.lose(shard, e, t, droppedFull)
			shard.Unlock()
		default:
			shard.Unlock()
			m.demote(p)
		}
	})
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
		slog.Error("cannot read a segment", "tier", l.Name, "segment", n, "error", err)
	}
}
