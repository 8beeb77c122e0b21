package movers

import (
	"log/slog"

	"nhcd/internal/buffer"
	"nhcd/internal/index"
	"nhcd/internal/item"
	"nhcd/internal/watch"
	"nhcd/nhc/internal/catalog"
	"nhcd/nhc/internal/count"
)

// A record is a live one of the segment that a reclaimer is going through. The segment's summary
// tells all that is needed to evict it, so its Snapshot has no Record until that is read.
type record struct {
	catalog.Snapshot
	size   int
	expiry uint32
}

// visit removes the expired items of a segment, and visits the live ones with their shard locked.
// The visitor unlocks it.
func (m *reclaimer) visit(n int, visit func(*index.Shard, *index.Entry, *record)) {
	m.visitWhile(n, func(shard *index.Shard, e *index.Entry, r *record) bool {
		visit(shard, e, r)
		return true
	})
}

func (m *reclaimer) visitWhile(n int, visit func(*index.Shard, *index.Entry, *record) (more bool)) {
	var (
		e index.Entry
		r record
	)
	if !m.drive.Log.Live(n) {
		return
	}
	c, t, now := m.catalog, m.tier, m.catalog.Clock.Unix()
	if m.reader.Open(n) == nil {
		for batch := range m.reader.Batches {
			for i := range batch {
				c.Index.PrefetchToChange(batch[i].Hash)
			}
			for _, found := range batch {
				shard := c.Index.Lock(found.Hash)
				if shard.Find(found.Hash, &e); !e.At(t, found.Location) {
					shard.Unlock()
					continue
				}
				r = record{catalog.Snapshot{Hash: found.Hash, From: c.OriginOf(&e, t)}, int(found.Size), found.Expiry}
				if a, ok := e.Amendment(); ok {
					r.expiry = a.Expiry
				}
				if item.Expired(r.expiry, now) {
					m.Expire(shard, &e)
					shard.Unlock()
				} else if !visit(shard, &e, &r) {
					return
				}
			}
		}
	}
	if err := m.reader.Failure(); err != nil {
		m.Counters.Tiers[t].Errors.Add(1)
		m.drive.NoteRead(m.drive.File.Geometry.StartOf(n), err)
		slog.Error("cannot read a segment", "tier", m.drive.Name, "segment", n, "error", err)
	}
}

// read gives a record its bytes. If they cannot be had, it removes the copy and returns false.
func (m *reclaimer) read(r *record) bool {
	var err error
	if r.Record, err = m.reader.Record(r.From.Location); err == nil {
		r.From.Amend(r.Record)
		return true
	}
	m.Counters.Tiers[m.tier].Errors.Add(1)
	m.remove(&r.Snapshot, count.Error)
	return false
}

// evict removes a record, and unlocks the shard. It reports whether it has read the item's head, which it
// does for an item's last copy if that is wanted.
func (m *reclaimer) evict(shard *index.Shard, e *index.Entry, r *record, wantsHead bool) bool {
	t := m.tier
	if m.noteLeaving(t, r.Hash, r.size, e); e.Only(t) {
		m.catalog.DRAM.Policy().Evicted(r.Hash, shard.Note(e, t).After(e.Hot(t)).Class())
		if wantsHead || m.catalog.Events.Wants(watch.Evictions) {
			m.evictWithHead(shard, r)
			return true
		}
		m.Counters.Tiers[t].NoteEviction(r.size, r.expiry, e.Fetched())
	}
	m.Lose(shard, e, t, nil, count.Full)
	shard.Unlock()
	return false
}

// evictWithHead is for an eviction that is watched, or whose age is sampled. It unlocks the shard.
func (m *reclaimer) evictWithHead(shard *index.Shard, r *record) {
	shard.Unlock()
	if m.catalog.Events.Wants(watch.Evictions) {
		r.Record, _ = m.reader.Record(r.From.Location) // it goes in any case
	} else {
		m.drive.Log.Pin(r.From.Location)
		r.Record = m.drive.ReadHead(r.From.Location)
		defer buffer.Put(r.Record)
	}
	if r.Record != nil {
		r.From.Amend(r.Record)
	}
	m.remove(&r.Snapshot, count.Full)
}

func (m *reclaimer) remove(p *catalog.Snapshot, why count.Reason) {
	var e index.Entry
	shard := m.catalog.Index.Lock(p.Hash)
	defer shard.Unlock()
	if shard.Find(p.Hash, &e); e.At(m.tier, p.From.Location) {
		m.Lose(shard, &e, m.tier, p.Record, why)
	}
}
