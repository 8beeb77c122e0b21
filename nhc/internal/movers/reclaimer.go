package movers

import (
	"errors"
	"log/slog"
	"math"
	"time"

	"nhcd/internal/eviction"
	"nhcd/internal/index"
	"nhcd/internal/seglog"
	"nhcd/nhc/internal/catalog"
	"nhcd/nhc/internal/store"
)

const (
	// Below this, rewriting is cheap even under uniform overwrites.
	roomyFlash = 0.56

	// A full flash tier rewrites at most this share of what it reclaims, which keeps its write
	// amplification under 1.5.
	keptOnFlash = 0.3

	// expiringPerTick bounds the segments that are read for dead records.
	expiringPerTick = 64
)

type reclaimer struct {
	mover
	crew     *Crew
	tier     int
	drive    *store.Drive
	reader   *seglog.Reader
	keeper   eviction.Keeper
	timer    lapTimer
	requeued streak
	keepable int // bytes that it may keep in a full tier
}

func (m *reclaimer) limits() seglog.Limits {
	c, t := m.catalog, m.tier
	if c.NoEvictions && (c.IsLast(t) || c.Stores[t+1].IsOutOfSpace()) {
		return seglog.Limits{Full: 1} // nothing may leave
	}
	limits := seglog.Limits{Full: c.Stores[t].MaxLive()}
	if c.IsFlash(t) {
		limits.Roomy = roomyFlash
	}
	if copies := m.copyLimit(t); copies < math.MaxInt64 {
		limits.Full, limits.Promoted = store.MaxLiveLast, float64(copies)/float64(c.Stores[t].Size)
	}
	return limits
}

func (c *Crew) newReclaimer(d *store.Drive, lane int) (m *reclaimer, err error) {
	m = &reclaimer{mover: c.newMover(lane, false), crew: c, tier: d.Tier, drive: d}
	m.isShortOfRoom = func() bool { return c.catalog.Stores[d.Tier].BusyFor(c.catalog.Clock.Now()) > 0 }
	m.reader, err = d.Log.NewReader(c.catalog.Hash)
	return m, err
}

// runReclaimer keeps segments of a drive free. The one of the first lane also removes expired items.
func (c *Crew) runReclaimer(d *store.Drive, lane int) {
	m, err := c.newReclaimer(d, lane)
	if err != nil {
		slog.Error("cannot reclaim space", "tier", d.Name, "error", err)
		return
	}
	defer m.reader.Close()
	log := d.Log
	ticker := time.NewTicker(janitorPeriod)
	defer ticker.Stop()
	for {
		select {
		case <-m.ctx.Done():
			return
		case <-log.Low():
			m.reclaim()
		case <-ticker.C:
			if lane > 0 || m.drive.Failure() != nil {
				continue
			}
			log.Assess(m.limits())
			for _, n := range log.Expiring(m.catalog.Clock.Unix(), expiringPerTick) {
				m.visit(n, func(shard *index.Shard, _ *index.Entry, _ *record) { shard.Unlock() })
				log.Release(n)
			}
		}
	}
}

func (m *reclaimer) reclaim() {
	d := m.drive
	for more := true; more && m.ctx.Err() == nil && d.Failure() == nil; {
		limits := m.limits()
		n, full, ok := d.Log.Choose(limits)
		if !ok {
			if !d.Log.IsLow() {
				d.OutOfSpace.Store(false)
			}
			return
		}
		more = m.reclaimSegment(n, full, limits)
		d.Log.EndChoice()
	}
}

// reclaimSegment gives up the claim on it, and reports whether it is worth going on.
func (m *reclaimer) reclaimSegment(n int, full bool, limits seglog.Limits) bool {
	d := m.drive
	endsSave, cornered := full && m.crew.endsSave(d, n), d.Log.Cornered(m.lane)
	futile := limits.Full == 1 && d.Log.LiveShare(n) > store.MaxLiveLast && !cornered
	age := m.timer.ageOf(d.Log.SequenceOf(n), d.Log.NextSequence(), m.catalog.Lower.Now(), d.File.Geometry.Segments)
	if full && !endsSave && !cornered && m.requeues(n, age) {
		d.Log.Release(n)
		return true
	}
	if endsSave || futile || !m.empty(n, full || cornered, age) {
		d.OutOfSpace.Store(endsSave || m.catalog.NoEvictions)
		d.Log.Release(n)
		return false
	}
	if d.Log.Live(n) && m.catalog.Index.Bytes() > quickToWalk {
		m.crew.purgeLater(d, n)
		return true
	}
	if d.Log.Live(n) {
		m.purge(d, func(segment int) bool { return segment == n })
	}
	freed := m.free(d, n)
	if freed && full {
		m.Counters.Tiers[m.tier].SegmentsEvicted.Add(1)
	}
	return freed
}

// free gives up the claim on a segment that the index no longer points into. It returns false if
// its reads have hung, and it cannot be used again yet.
func (m *mover) free(s *store.Drive, n int) bool {
	if !s.AwaitReaders(m.ctx, n) {
		s.Log.Release(n)
		return false
	}
	s.Log.Free(n)
	s.OutOfSpace.Store(false)
	m.Counters.Tiers[s.Tier].SegmentsReclaimed.Add(1)
	return true
}

func (m *reclaimer) keptShare() float64 {
	if m.catalog.IsFlash(m.tier) {
		return keptOnFlash
	}
	return 0.5
}

// earnKeep adds one segment's share to what a full tier may keep. The rest is saved up for a
// while, because records that were kept once lie together, and most will be kept again.
func (m *reclaimer) earnKeep() {
	g, share := &m.drive.File.Geometry, m.keptShare()
	most := max(share, float64(min(g.Segments/8, 4)))
	m.keepable = min(m.keepable+int(share*float64(g.Capacity())), int(most*float64(g.Capacity())))
	if m.catalog.NoEvictions || m.drive.Log.Cornered(m.lane) {
		m.keepable = 0 // they would take the last free segment, and this one might not follow
	}
}

// empty finds every live record of a segment another place. A full tier keeps only some
// of those that have a reason to stay. It returns false if any is still in the segment.
func (m *reclaimer) empty(n int, full bool, age eviction.Tick) (emptied bool) {
	if full {
		m.earnKeep()
	}
	now := m.catalog.Clock.Unix()
	emptied, isSampled, dropsSpares := true, false, m.dropsSpares(m.tier)
	m.visit(n, func(shard *index.Shard, e *index.Entry, r *record) {
		t := m.tier
		dying, worth := m.diesAbove(t, r.expiry, now), m.describe(shard, e, r, age)
		switch {
		case dropsSpares && !e.Only(t):
			m.evict(shard, e, r, false)
		case !full || (m.isWorthALap(&worth) || dying) && r.size <= m.keepable:
			if shard.Unlock(); full {
				m.keepable -= r.size
			}
			if full && dying {
				m.Counters.Tiers[t+1].HeldExpiring.Add(1)
			}
			emptied = (!m.read(r) || m.keep(&r.Snapshot)) && emptied
		case e.Only(t) && !m.catalog.IsLast(t) && m.isWorthPassingOn(t, &worth):
			m.noteLeaving(t, r.Hash, r.size, e)
			shard.Unlock()
			emptied = (!m.read(r) || m.moveOneDown(&r.Snapshot, now)) && emptied
		default:
			isSampled = m.evict(shard, e, r, !isSampled) || isSampled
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
	return err == nil || m.drive.Failure() == nil && m.drop(p, err)
}
