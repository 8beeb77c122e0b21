package movers

import (
	"slices"

	"nhcd/internal/index"
	"nhcd/internal/item"
	"nhcd/internal/seglog"
	"nhcd/nhc/internal/catalog"
	"nhcd/nhc/internal/endurance"
)

// This file keeps from flash what would wear it for nothing: items that will soon be
// rewritten or expire stay above it for as long as they can, and each flash tier's gate
// judges the writes that do come.

// diesAbove reports whether an item had better expire in tier t than move on to flash.
func (m *mover) diesAbove(t int, expiry, now uint32) bool {
	return !m.catalog.IsFlash(t) && m.catalog.IsFlash(t+1) && m.catalog.Stores[t+1].Gate.Expiring(expiry, now)
}

// sparesVictim lets an item stay in DRAM to die, as long as enough other victims leave.
func (m *Evictor) sparesVictim(head item.Record, now uint32) bool {
	if m.sparable == 0 || !m.diesAbove(0, head.Expiry(), now) {
		return false
	}
	m.sparable--
	m.Counters.Tiers[1].HeldExpiring.Add(1)
	return true
}

// earnSpares is for victims that have left DRAM.
func (m *Evictor) earnSpares(victims int) {
	const perEviction, most = 8, 256
	m.sparable = min(m.sparable+victims*perEviction, most)
}

// passGate reports whether the gate of tier t has no say about any of some records.
func (m *mover) passGate(t int, writes []seglog.Write, now uint32) bool {
	gate := m.catalog.Stores[t].Gate
	return gate == nil || m.saving ||
		!gate.Budgeted() && !slices.ContainsFunc(writes, func(w seglog.Write) bool { return gate.Expiring(w.Record.Expiry(), now) })
}

// askGate returns why an item should not be written to tier t, if it should not. replaces
// says whether the copy that it comes from is about to go.
func (m *mover) askGate(t int, p *catalog.Snapshot, replaces bool) error {
	gate := m.catalog.Stores[t].Gate
	if gate == nil || m.saving {
		return nil
	}
	now := m.catalog.Clock.Now()
	write := endurance.Write{Size: len(p.Record), Expiring: gate.Expiring(p.Record.Expiry(), m.catalog.Clock.UnixAt(now))}
	if !write.Expiring && !gate.Budgeted() {
		return nil
	}
	var e index.Entry
	shard := m.catalog.Index.Lock(p.Hash)
	shard.Find(p.Hash, &e)
	write.Read, write.Rewritten, write.Spare = e.Fetched(), e.Rewritten(), !replaces || !e.Only(p.From.Tier)
	shard.Unlock()
	return gate.Admit(write, now)
}
