package nhc

import (
	"nhcd/internal/config"
	"nhcd/internal/index"
	"nhcd/internal/item"
	"nhcd/nhc/internal/endurance"
)

// This file keeps from flash what would wear it for nothing: items that will soon be
// rewritten or expire stay above it for as long as they can, and each flash tier's gate
// judges the writes that do come.

func (c *Cache) isFlash(t int) bool { return t < len(c.tiers) && c.tiers[t].Kind == config.Flash }

// isRewrite reports whether replacing an item suggests that it will soon be replaced again:
// it has not yet sunk to flash, and no copy there has repaid its write by being read.
func (c *Cache) isRewrite(e *index.Entry) bool {
	if c.firstFlash == 0 || e.Empty() || e.Top() >= c.firstFlash {
		return false
	}
	return !e.Has(c.firstFlash) || !e.Hot(c.firstFlash)
}

// skipsMirror makes a rewritten item earn its mirror in tier t, if that is flash, by being
// wanted there several times before it is next replaced.
func (w *Worker) skipsMirror(e *index.Entry, t int) bool {
	const tries = 4
	if !e.Rewritten() || !w.cache.isFlash(t) || w.random.Uint64()%tries == 0 {
		return false
	}
	w.counters.Tiers[t].HeldRewritten.Add(1)
	return true
}

// holdAbove gives a rewritten item that has just come down to tier t a second lap there, if
// flash is next. DRAM needs no such help, as its eviction counts an overwrite as a use.
func (m *mover) holdAbove(e *index.Entry, t int) {
	if !m.isFlash(t) && m.isFlash(t+1) {
		e.MarkHot(t)
		m.counters.Tiers[t+1].HeldRewritten.Add(1)
	}
}

// diesAbove reports whether an item had better expire in tier t than move on to flash.
func (c *Cache) diesAbove(t int, record item.Record, now uint32) bool {
	return !c.isFlash(t) && c.isFlash(t+1) && c.stores[t+1].Gate.Expiring(record.Expiry(), now)
}

// sparesVictim lets an item stay in DRAM to die, as long as enough other victims leave.
func (m *mover) sparesVictim(head item.Record, now uint32) bool {
	if m.sparable == 0 || !m.diesAbove(0, head, now) {
		return false
	}
	m.sparable--
	m.counters.Tiers[1].HeldExpiring.Add(1)
	return true
}

// earnSpares is for a victim that has left DRAM.
func (m *mover) earnSpares() {
	const perEviction, most = 8, 256
	m.sparable = min(m.sparable+perEviction, most)
}

// askGate returns why an item should not be written to tier t, if it should not. replaces
// says whether the copy that it comes from is about to go.
func (m *mover) askGate(t int, p *parcel, replaces bool) error {
	gate := m.stores[t].Gate
	if gate == nil || m.saving {
		return nil
	}
	now := m.clock.Now()
	write := endurance.Write{Size: len(p.record), Expiring: gate.Expiring(p.record.Expiry(), m.clock.UnixAt(now))}
	if !write.Expiring && !gate.Budgeted() {
		return nil
	}
	var e index.Entry
	shard := m.index.Lock(p.hash)
	shard.Find(p.hash, &e)
	write.Read, write.Rewritten, write.Spare = e.Fetched(), e.Rewritten(), !replaces || !e.Only(p.from.tier)
	shard.Unlock()
	return gate.Admit(write, now)
}
