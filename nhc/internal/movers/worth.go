package movers

import (
	"nhcd/internal/eviction"
	"nhcd/internal/index"
	"nhcd/internal/item"
	"nhcd/memtier"
)

// Once the last tier has overflowed, every item that goes down pushes another out. Package eviction then
// says which are worth that, and which are worth another lap of the last tier.

// isWorthPassingOn is asked of an item's only copy, as it leaves a tier that is not the last.
func (m *mover) isWorthPassingOn(t int, r *eviction.Record) bool {
	c := m.catalog
	return m.saving || c.NoEvictions || !c.Stores[len(c.Stores)-1].Full() || !m.isCrowdedFrom(t+1) || c.Lower.IsWorthPassingOn(r)
}

// passesOn tells the lower tiers' policy of a victim, and reports whether that has to be written down.
func (m *Evictor) passesOn(victim memtier.Chunk, head item.Record, e *index.Entry) bool {
	class := m.catalog.DRAM.Class(victim.Location)
	r := eviction.Record{Item: eviction.Item{Hash: victim.Hash, Size: head.Size(), Expiry: head.Expiry()}, Note: eviction.Note(class)}
	if m.catalog.Lower.Follow(class, r.Item); !e.Only(0) {
		return false
	}
	m.leftBytes += int64(r.Size)
	return m.isWorthPassingOn(0, &r)
}

// A lapTimer tells how long a log's segments have been waiting, in eviction's time.
type lapTimer struct {
	sequence, ticks float64 // that have lately passed
	lastSequence    uint64
	lastTick        eviction.Tick
}

// ageOf is given the sequence number of a segment that is being reclaimed, and the log's newest.
func (l *lapTimer) ageOf(sequence, newest uint64, now eviction.Tick, segments int) eviction.Tick {
	if l.lastSequence != 0 && newest >= l.lastSequence {
		kept := 1 - 1/float64(segments)
		l.sequence, l.ticks = l.sequence*kept+float64(newest-l.lastSequence), l.ticks*kept+float64(now-l.lastTick)
	}
	l.lastSequence, l.lastTick = newest, now
	// One that is older than a lap has been requeued, or is from before a restart.
	return eviction.Tick(float64(min(max(newest, sequence)-sequence, uint64(segments)))*l.ticks/max(1, l.sequence) + 0.5)
}

func (m *reclaimer) describe(shard *index.Shard, e *index.Entry, r *record, age eviction.Tick) eviction.Record {
	return eviction.Record{
		Item: eviction.Item{Hash: r.Hash, Size: r.size, Expiry: r.expiry}, Note: shard.Note(e, m.tier), WasRead: e.Hot(m.tier), Ticks: age,
	}
}

// isWorthALap is for a full tier. One that is not the last keeps what has been read in it.
func (m *reclaimer) isWorthALap(r *eviction.Record) bool {
	if m.catalog.IsLast(m.tier) {
		return m.keeper.Keeps(m.catalog.Lower, r, m.keptShare(), int64(m.drive.File.Geometry.SegmentSize))
	}
	return r.WasRead && m.isWorthPassingOn(m.tier, r)
}

// A streak is the segments that have been requeued in a row. Writers may be waiting for the one that ends it, and
// each of its records takes a visit to the index.
type streak struct{ segments, records int }

func (s streak) mayGoOn(allSegments int) bool {
	const mostSegments, mostRecords = 64, 50_000
	return s.segments < min(mostSegments, allSegments/2) && s.records < mostRecords
}

// requeues gives a segment of the last tier another lap if most of it is worth one, which takes no write.
// It goes by the first records.
func (m *reclaimer) requeues(n int, age eviction.Tick) bool {
	const sampled, worthyShare = 128, 0.6
	var seen, bytes, worthy float64
	if t := m.tier; m.catalog.IsLast(t) && m.requeued.mayGoOn(m.drive.File.Geometry.Segments) {
		dropsSpares := m.dropsSpares(t)
		m.visitWhile(n, func(shard *index.Shard, e *index.Entry, r *record) bool {
			defer shard.Unlock()
			if worth := m.describe(shard, e, r, age); (e.Only(t) || !dropsSpares) && m.keeper.WouldKeep(m.catalog.Lower, &worth) {
				worthy += float64(r.size)
			}
			seen, bytes = seen+1, bytes+float64(r.size)
			return seen < sampled
		})
	}
	if worthy*m.drive.Log.LiveShare(n) <= worthyShare*bytes {
		m.requeued = streak{}
		return false
	}
	m.visit(n, func(shard *index.Shard, e *index.Entry, _ *record) {
		shard.SetNote(e, m.tier, shard.Note(e, m.tier).After(e.Hot(m.tier)))
		shard.Unlock()
		m.requeued.records++
	})
	m.drive.Log.Requeue(n)
	m.requeued.segments++
	return true
}
