package movers

import (
	"slices"

	"nhcd/internal/config"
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

// moveDown gives the next tier what it takes at once, and returns how many items have so moved. The
// rest are given to slowly, one by one.
func (m *mover) moveDown(b *batch, now uint32, slowly func(*catalog.Snapshot)) (moved int) {
	next := m.catalog.Stores[1]
	if b.locations = b.locations[:0]; (next.WritePolicy == config.WriteBack || m.catalog.IsLast(1)) && m.passGate(1, b.writes, now) {
		b.locations, _ = next.TryAppend(b.locations, m.appender(tier.Written), b.writes) // slowly meets the same error
	}
	var p catalog.Snapshot
	for i, location := range b.locations {
		if p = (catalog.Snapshot{Hash: b.writes[i].Hash, Record: b.writes[i].Record}); m.Publish(1, &p, location, true) == nil {
			moved++
		}
	}
	if taken := b.writes[:len(b.locations)]; len(taken) > 0 {
		m.pace.Read(0, seglog.SizeOf(taken))
		m.noteWrites(1, taken, tier.Written)
	}
	for _, w := range b.writes[len(b.locations):] {
		m.snapshot = catalog.Snapshot{Hash: w.Hash, Record: w.Record}
		slowly(&m.snapshot)
	}
	b.writes, b.records = b.writes[:0], b.records[:0]
	return moved
}
