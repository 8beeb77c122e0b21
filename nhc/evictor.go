package nhc

import (
	"nhcd/internal/index"
	"nhcd/internal/item"
	"nhcd/memtier"
	"nhcd/nhc/internal/count"
)

// victimBatch is how many victims' index lookups are overlapped.
const victimBatch = 32

// runEvictor gives the index the DRAM that it has grown into and, if there are
// lower tiers, keeps a reserve free so that writers seldom wait.
func (m *mover) runEvictor() {
	for {
		select {
		case <-m.ctx.Done():
			return
		case <-m.room.low:
		}
		// Each page that is yielded comes after room for some more, so writers get their share.
		for m.ctx.Err() == nil {
			if isEvicting := m.refillReserve(); !m.yieldToIndex() && !isEvicting {
				break
			}
		}
		m.announceRoom()
	}
}

// refillReserve evicts a few pages' worth if the reserve is short. It returns false if there
// is no need or no way to go on.
func (m *mover) refillReserve() bool {
	const fewPages = 192 << 10
	for until := m.victimBytes + fewPages; m.victimBytes < until && m.ctx.Err() == nil; {
		room := m.dram.Room() - m.room.claimed()
		if room >= 2*largeRecord {
			m.announceRoom()
		}
		if m.isLast(0) || room >= m.room.reserve {
			if m.room.exhausted.Load() {
				m.room.exhausted.Store(false)
			}
			return false
		}
		if !m.evictBatch() {
			return false
		}
	}
	return true
}

// yieldToIndex clears a page that now belongs to the index, if there is one.
func (m *mover) yieldToIndex() bool {
	m.yieldDRAM()
	if m.chunks = m.dram.Trespassers(m.chunks[:0]); len(m.chunks) == 0 {
		return false
	}
	return m.moveChunks() || m.compact() || m.evictBatch()
}

// makeRoom frees some DRAM, if it can without touching a device. It is what event
// loops may do for themselves.
func (m *mover) makeRoom() bool {
	return m.compact() || m.isLast(0) && m.evictBatch()
}

// compact gathers a page's worth of free chunks into a free page, if it can.
func (m *mover) compact() bool {
	if m.chunks = m.dram.Vacate(m.chunks[:0]); len(m.chunks) == 0 {
		return false
	}
	if !m.moveChunks() {
		m.dram.Reopen(m.chunks[0])
	}
	return true
}

func (m *mover) moveChunks() bool {
	for _, chunk := range m.chunks {
		var e index.Entry
		shard := m.index.Lock(chunk.Hash)
		shard.Find(chunk.Hash, &e)
		startsItem := e.At(0, chunk.Location)
		location, ok := m.dram.Move(chunk, startsItem)
		if ok && startsItem {
			shard.Move(&e, 0, location)
		}
		if shard.Unlock(); !ok {
			return false
		}
	}
	return true
}

// evictBatch takes some victims out of DRAM. It returns false if the tier is empty,
// or if evictions are off and none of them could go.
func (m *mover) evictBatch() bool {
	var batch [victimBatch]memtier.Chunk
	victims, more := m.dram.Victims(batch[:0])
	for _, victim := range victims {
		m.index.Prefetch(victim.Hash)
	}
	now, stuck := m.clock.Unix(), len(victims) > 0
	for _, victim := range victims {
		stuck = !m.evict(victim, now) && stuck
	}
	if m.noEvictions && len(victims) > 0 {
		m.room.exhausted.Store(stuck)
	}
	return more && !stuck
}

// evict returns false if the victim has had to stay.
func (m *mover) evict(victim memtier.Chunk, now uint32) bool {
	var e index.Entry
	shard := m.index.Lock(victim.Hash)
	if shard.Find(victim.Hash, &e); !e.At(0, victim.Location) {
		shard.Unlock()
		return true
	}
	switch m.victimBytes += m.dram.Head(victim.Location).Size(); {
	case item.Expired(m.dram.Head(victim.Location).Expiry(), now):
		m.expire(shard, &e)
	case m.isLast(0) && m.noEvictions:
		shard.Unlock()
		return false
	case !e.Only(0) || m.isLast(0):
		m.noteLeaving(0, victim.Hash, &e)
		m.lose(shard, &e, 0, m.dram.Head(victim.Location), count.Full)
	case m.sparesVictim(m.dram.Head(victim.Location), now):
	default:
		m.noteLeaving(0, victim.Hash, &e)
		p := m.takeFromDRAM(victim.Hash, &e)
		shard.Unlock()
		if !m.demote(&p) {
			return false
		}
		m.earnSpares()
		return true
	}
	shard.Unlock()
	return true
}
