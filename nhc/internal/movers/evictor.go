package movers

import (
	"nhcd/internal/index"
	"nhcd/internal/item"
	"nhcd/memtier"
	"nhcd/nhc/internal/catalog"
	"nhcd/nhc/internal/count"
)

// victimBatch is how many victims' index lookups are overlapped.
const victimBatch = 32

// An Evictor makes room in DRAM, for one goroutine.
type Evictor struct {
	mover
	onRoom      func()
	chunks      []memtier.Chunk // scratch
	batch       batch
	victimBytes int   // of all that DRAM has named
	leftBytes   int64 // of those that had no other copy, in this batch
	scan        scanMeter
	sparable    int // how many more victims may be spared
}

// NewEvictor returns one for an event loop of some number, or for the loading of DRAM.
func (c *Crew) NewEvictor(number int) *Evictor {
	m := &Evictor{mover: c.newMover(number, false), onRoom: c.onRoom}
	m.isShortOfRoom = func() bool { return m.DRAM().Room()-c.catalog.Room.Claimed() < c.catalog.Room.Reserve/4 }
	return m
}

// run keeps a reserve of its partition free if there are lower tiers, so that writers seldom wait.
// The first also gives the index the DRAM that it has grown into.
func (m *Evictor) run() {
	for {
		select {
		case <-m.ctx.Done():
			return
		case <-m.catalog.Room.Low[m.Partition]:
		}
		// Each page that is yielded comes after room for some more, so writers get their share.
		for m.ctx.Err() == nil {
			if isEvicting := m.refillReserve(); (m.Partition > 0 || !m.yieldToIndex()) && !isEvicting {
				break
			}
		}
		m.onRoom()
	}
}

// refillReserve evicts a few pages' worth if the reserve is short. It returns false if there
// is no need or no way to go on.
func (m *Evictor) refillReserve() bool {
	const fewPages = 192 << 10
	for until := m.victimBytes + fewPages; m.victimBytes < until && m.ctx.Err() == nil; {
		room := m.DRAM().Room() - m.catalog.Room.Claimed()
		if room >= 2*catalog.LargeRecord {
			m.onRoom()
		}
		if m.catalog.IsLast(0) || room >= m.catalog.Room.Reserve {
			if m.catalog.Room.Exhausted.Load() {
				m.catalog.Room.Exhausted.Store(false)
			}
			return false
		}
		// Other partitions may have more than their reserves.
		if n := int64(len(m.catalog.Partitions)); m.DRAM().TotalRoom()-m.DRAM().Room() > (n-1)*m.catalog.Room.Reserve && m.Compact() {
			return true
		}
		if !m.evictBatch() {
			return false
		}
	}
	return true
}

// yieldToIndex clears a page that now belongs to the index, if there is one.
func (m *Evictor) yieldToIndex() bool {
	m.catalog.YieldDRAM()
	if m.chunks = m.catalog.DRAM.Trespassers(m.chunks[:0]); len(m.chunks) == 0 {
		return false
	}
	return m.moveChunks() || m.ForceRoom()
}

// MakeRoom frees some DRAM, if it can without touching a device. It is what event
// loops may do for themselves.
func (m *Evictor) MakeRoom() bool {
	return m.Compact() || m.catalog.IsLast(0) && m.evictBatch()
}

// ForceRoom is MakeRoom for one who may wait for a device.
func (m *Evictor) ForceRoom() bool { return m.Compact() || m.evictBatch() }

// IsCrowdedBelow reports whether the tiers below DRAM are all nearly full.
func (m *Evictor) IsCrowdedBelow() bool { return m.isCrowdedFrom(1) }

// Compact gathers a page's worth of free chunks into a free page, if it can.
func (m *Evictor) Compact() bool {
	if m.chunks = m.DRAM().Vacate(m.chunks[:0]); len(m.chunks) == 0 {
		return false
	}
	if !m.moveChunks() {
		m.DRAM().Reopen(m.chunks[0])
	}
	return true
}

func (m *Evictor) moveChunks() bool {
	for _, chunk := range m.chunks {
		var e index.Entry
		shard := m.catalog.LockToMove(chunk.Hash)
		shard.Find(chunk.Hash, &e)
		startsItem := e.At(0, chunk.Location)
		location, ok := m.DRAM().Move(chunk, startsItem)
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
func (m *Evictor) evictBatch() bool {
	var batch [victimBatch]memtier.Chunk
	m.limitCopies()
	victims, more := m.DRAM().Victims(batch[:0])
	for _, victim := range victims {
		m.catalog.Index.PrefetchToChange(victim.Hash)
	}
	now, stuck := m.catalog.Clock.Unix(), len(victims) > 0
	for _, victim := range victims {
		stuck = !m.evict(victim, now) && stuck
	}
	if !m.catalog.IsLast(0) {
		m.catalog.Lower.Advance(m.leftBytes, now)
	}
	if m.leftBytes = 0; len(m.batch.writes) > 0 {
		demoted, _ := m.moveDown(&m.batch, now, func(p *catalog.Snapshot) {
			if m.demote(p) {
				stuck = false
				m.earnSpares(1)
			}
		})
		stuck = stuck && demoted == 0
		m.earnSpares(demoted)
	}
	if m.catalog.NoEvictions && len(victims) > 0 {
		m.catalog.Room.Exhausted.Store(stuck)
	}
	// The pages of a memory file have no victims until they have been loaded.
	return more && !stuck && (len(victims) > 0 || !m.catalog.IsAdopting.Load())
}

// evict returns false if the victim has had to stay, or has joined the batch.
func (m *Evictor) evict(victim memtier.Chunk, now uint32) bool {
	var e index.Entry
	shard := m.catalog.Index.Lock(victim.Hash)
	if shard.Find(victim.Hash, &e); !e.At(0, victim.Location) {
		shard.Unlock()
		return true
	}
	head := m.catalog.DRAM.Head(victim.Location)
	switch m.victimBytes += head.Size(); {
	case item.Expired(head.Expiry(), now):
		m.Expire(shard, &e)
	case m.catalog.IsLast(0) && m.catalog.NoEvictions:
		shard.Unlock()
		return false
	case m.catalog.IsLast(0) || !m.passesOn(victim, head, &e):
		m.noteLeaving(0, victim.Hash, head.Size(), &e)
		m.Lose(shard, &e, 0, head, count.Full)
	case m.sparesVictim(head, now):
	default:
		m.noteLeaving(0, victim.Hash, head.Size(), &e)
		m.batch.add(m.catalog.DRAM, victim.Hash, &e)
		shard.Unlock()
		return false
	}
	shard.Unlock()
	return true
}
