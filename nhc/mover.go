package nhc

import (
	"errors"
	"time"

	"nhcd/internal/config"
	"nhcd/internal/index"
	"nhcd/internal/item"
	"nhcd/internal/seglog"
	"nhcd/internal/tier"
	"nhcd/internal/watch"
	"nhcd/memtier"
	"nhcd/nhc/internal/count"
	"nhcd/nhc/internal/endurance"
)

// A mover is one goroutine's means of moving items between tiers.
type mover struct {
	*Cache
	counters    *count.Set
	chunks      []memtier.Chunk // scratch
	record      []byte          // scratch
	segment     []byte          // a reclaimer's buffer
	pace        tier.Pace
	evicted     int  // items
	victimBytes int  // of all that DRAM has named
	keepable    int  // bytes that a reclaimer may keep in a full tier
	sparable    int  // how many more victims may be spared
	saving      bool // DRAM is being saved for a stop, whatever the wear
}

func (c *Cache) newMover() *mover {
	return &mover{Cache: c, counters: c.counts.New(), pace: c.timing.Pace(c.ctx, c.clock, false)}
}

var errChanged = errors.New("the item changed while it was being copied")

// takeFromDRAM returns a parcel that is valid until the next call.
func (m *mover) takeFromDRAM(hash uint64, e *index.Entry) parcel {
	p := m.parcelFromDRAM(hash, e, m.record)
	m.record = p.record
	return p
}

// lose removes an item's copy in tier t, and counts an eviction if it was the last.
// head is nil if the copy could not be read.
func (m *mover) lose(shard *index.Shard, e *index.Entry, t int, head item.Record, why count.Reason) {
	if e.Only(t) {
		m.counters.Evict(t, why, 1)
		if head != nil {
			m.counters.Tiers[t].NoteEviction(head.Size(), head.Expiry(), e.Fetched())
			m.noteIdle(head)
			if m.events.Wants(watch.Evictions) {
				m.events.Evicted(head, e.Fetched(), m.clock.Unix())
			}
		}
	}
	shard.Remove(e, t)
}

// noteIdle samples, as reading the clock would cost an eviction a tenth of its time.
func (m *mover) noteIdle(head item.Record) {
	const share = 16
	if m.evicted++; m.evicted%share == 1 {
		m.evictedIdle.Store(head.Idle(m.clock.Unix()))
	}
}

func (m *mover) expire(shard *index.Shard, e *index.Entry) {
	if m.counters.Reclaimed.Add(1); !e.Fetched() {
		m.counters.Unfetched.Add(1)
	}
	shard.Expire(e)
}

// demote moves an item out of its tier: to a lower one if any will take it, and
// out of the cache if not. It returns false if the item has had to stay.
func (m *mover) demote(p *parcel) bool {
	m.pace.Read(p.from.tier, len(p.record))
	err := m.writeDown(p, true)
	return err == nil || m.drop(p, err)
}

// drop removes the copy that a parcel came from, after it could not be moved. It
// returns false if that would be an eviction, and those are off or the cache is closing.
func (m *mover) drop(p *parcel, err error) bool {
	why := count.Error
	switch {
	case errors.Is(err, errChanged):
		return true
	case errors.Is(err, tier.ErrBusy):
		why = count.Timeout
	case errors.Is(err, seglog.ErrCornered):
		why = count.Full
	case errors.Is(err, seglog.ErrTooLarge):
		why = count.TooLarge
	case errors.Is(err, endurance.ErrOverBudget):
		why = count.WriteBudget
	case errors.Is(err, endurance.ErrExpiring):
		why = count.Expiring
	}
	var e index.Entry
	shard := m.index.Lock(p.hash)
	defer shard.Unlock()
	if shard.Find(p.hash, &e); !m.isCurrent(p, &e) {
		return true
	}
	if (m.noEvictions || m.ctx.Err() != nil) && e.Only(p.from.tier) {
		return false
	}
	m.lose(shard, &e, p.from.tier, p.record, why)
	return true
}

// writeDown writes an item to the tier below its own, where that tier's write
// policy takes over. A tier that fails is skipped. With move set, the first new
// copy replaces the old.
func (m *mover) writeDown(p *parcel, move bool) error {
	var failure error
	written := false
	for t := p.from.tier + 1; t < len(m.tiers); t++ {
		policy := m.tiers[t].WritePolicy
		if policy == config.WriteAround && !m.isLast(t) && m.stores[t+1].Log.Fits(len(p.record)) {
			continue
		}
		if failure = m.copyTo(t, p, move && !written); errors.Is(failure, errChanged) {
			break
		}
		if written = written || failure == nil; failure == nil && policy != config.WriteThrough {
			break
		}
	}
	if written {
		return nil
	}
	return failure
}

// copyTo appends an item to the log of tier t, and enters the copy in the index if
// the item is unchanged. The parcel then counts as taken from the new copy.
func (m *mover) copyTo(t int, p *parcel, move bool) error {
	arrival := tier.Kept
	if t > p.from.tier {
		arrival = tier.Written
	} else if t < p.from.tier {
		arrival = tier.Promoted
	}
	if err := m.askGate(t, p, move || arrival == tier.Kept); err != nil {
		return err
	}
	location, err := m.append(t, p.record, arrival)
	if err != nil {
		return err
	}
	return m.publish(t, p, location, move)
}

// publish is the end of copyTo, for a record that has been appended.
func (m *mover) publish(t int, p *parcel, location uint64, move bool) error {
	log := m.stores[t].Log
	defer log.Commit(location)

	var e index.Entry
	shard := m.index.Lock(p.hash)
	defer shard.Unlock()
	if shard.Find(p.hash, &e); !m.isCurrent(p, &e) || !move && !e.Has(t) && !m.hasSlot(shard) {
		log.Invalidate(location)
		return errChanged
	}
	rewritten := e.Rewritten()
	if log.Publish(location); !move {
		shard.Put(&e, t, location)
	} else if shard.Replace(&e, p.from.tier, t, location); rewritten {
		m.holdAbove(&e, t)
	}
	p.from = m.originOf(t, location)
	return nil
}

func (m *mover) append(t int, record item.Record, arrival tier.Arrival) (uint64, error) {
	location, err := m.stores[t].Append(m.ctx, record, arrival)
	if err != nil {
		return 0, err
	}
	if m.counters.Tiers[t].Wrote(len(record)); arrival == tier.Kept {
		m.counters.Tiers[t].RewrittenBytes.Add(uint64(len(record)))
	}
	m.pace.Write(t, len(record))
	return location, nil
}

// patienceWith returns how long tier t may refuse writes. A tier may be waiting for
// the one below, so it gets longer than that one.
func (c *Cache) patienceWith(t int) time.Duration {
	return c.patience + c.patience/3*time.Duration(len(c.tiers)-1-t)
}
