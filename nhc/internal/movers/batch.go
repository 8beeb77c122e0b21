package movers

import (
	"slices"

	"nhcd/internal/index"
	"nhcd/internal/seglog"
	"nhcd/internal/tier"
	"nhcd/memtier"
	"nhcd/nhc/internal/catalog"
)

// A batch is items on their way out of DRAM, which the next tier is given together.
type batch struct {
	writes    []seglog.Write
	records   []byte
	locations []uint64
}

// add copies an entry's record.
func (b *batch) add(dram *memtier.Tier, hash uint64, e *index.Entry) {
	at, size := len(b.records), dram.Head(e.Location(0)).Size()
	b.records = slices.Grow(b.records, size)[:at+size]
	dram.CopyTail(b.records[at:], e.Location(0))
	b.writes = append(b.writes, seglog.Write{Hash: hash, Record: b.records[at:]})
}

// moveDown returns how many items have been given to a lower tier together, and how many of those had
// changed meanwhile. The rest are given to slowly, one by one.
func (m *mover) moveDown(b *batch, now uint32, slowly func(*catalog.Snapshot)) (placed, changed int) {
	for placed < len(b.writes) {
		writes := b.writes[placed:]
		t, locations := m.place(b.locations[:0], 1, writes, now)
		if b.locations = locations; len(locations) == 0 {
			break
		}
		for i, location := range locations {
			if m.snapshot = (catalog.Snapshot{Hash: writes[i].Hash, Record: writes[i].Record}); m.Publish(t, &m.snapshot, location, true) != nil {
				changed++
			}
		}
		m.pace.Read(0, seglog.SizeOf(writes[:len(locations)]))
		m.noteWrites(t, writes[:len(locations)], tier.Written)
		placed += len(locations)
	}
	for _, w := range b.writes[placed:] {
		m.snapshot = catalog.Snapshot{Hash: w.Hash, Record: w.Record}
		slowly(&m.snapshot)
	}
	b.writes, b.records = b.writes[:0], b.records[:0]
	return placed, changed
}

// moveOneDown is demote for a record of a lower tier.
func (m *mover) moveOneDown(p *catalog.Snapshot, now uint32) bool {
	var t int
	m.writes = append(m.writes[:0], seglog.Write{Hash: p.Hash, Record: p.Record})
	if t, m.locations = m.place(m.locations[:0], p.From.Tier+1, m.writes, now); len(m.locations) == 0 {
		return m.demote(p)
	}
	from := p.From.Tier
	_ = m.Publish(t, p, m.locations[0], true) // an item that has changed has left too
	m.pace.Read(from, len(p.Record))
	m.noteWrites(t, m.writes, tier.Written)
	return true
}
