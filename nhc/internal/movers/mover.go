package movers

import (
	"context"
	"errors"
	"time"

	"nhcd/internal/config"
	"nhcd/internal/index"
	"nhcd/internal/seglog"
	"nhcd/internal/tier"
	"nhcd/internal/wait"
	"nhcd/nhc/internal/catalog"
	"nhcd/nhc/internal/count"
	"nhcd/nhc/internal/endurance"
	"nhcd/nhc/internal/routing"
	"nhcd/nhc/internal/store"
)

// A mover is one goroutine's means of copying items between tiers.
type mover struct {
	catalog.Editor
	ctx        context.Context
	catalog    *catalog.Catalog
	pairs      []*routing.Pair
	lane       int // of the logs
	pace       tier.Pace
	snapshot   catalog.Snapshot // scratch
	writes     []seglog.Write   // scratch
	locations  []uint64         // scratch
	record     []byte           // scratch
	isOptional bool             // no client waits for what it writes
	// See shed.go.
	isShortOfRoom func() bool
	behindUntil   time.Duration
	owed          [tier.Max]float64 // batches, to be shed
	saving        bool              // DRAM is being saved for a stop, whatever the wear
}

// newMover returns one whose number decides its partition and its lanes.
func (c *Crew) newMover(number int, background bool) mover {
	return mover{Editor: c.catalog.NewEditor(number), lane: number, isOptional: background, ctx: c.ctx, catalog: c.catalog, pairs: c.pairs, pace: c.newPace(background)}
}

// noteLeaving tells the policy of tier t that an item is being pushed out of it.
func (m *mover) noteLeaving(t int, hash uint64, size int, e *index.Entry) {
	if !m.catalog.IsLast(t) {
		m.pairs[t].Promotion.Evicted(hash, size, e.Fetched())
	}
}

// takeFromDRAM returns a snapshot that is valid until the next call.
func (m *mover) takeFromDRAM(hash uint64, e *index.Entry) catalog.Snapshot {
	p := m.catalog.SnapshotOfDRAM(hash, e, m.record)
	m.record = p.Record
	return p
}

// demote moves an item out of its tier: to a lower one if any will take it, and
// out of the cache if not. It returns false if the item has had to stay.
func (m *mover) demote(p *catalog.Snapshot) bool {
	m.pace.Read(p.From.Tier, len(p.Record))
	err := m.writeDown(p, true)
	return err == nil || m.drop(p, err)
}

// drop removes the copy that a snapshot came from, after it could not be moved. It
// returns false if that would be an eviction, and those are off or the cache is closing.
func (m *mover) drop(p *catalog.Snapshot, err error) bool {
	why := count.Error
	switch {
	case errors.Is(err, catalog.ErrChanged):
		return true
	case errors.Is(err, tier.ErrBusy), errors.Is(err, store.ErrTimeout):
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
	shard := m.catalog.Index.Lock(p.Hash)
	defer shard.Unlock()
	if shard.Find(p.Hash, &e); !m.catalog.IsSameCopy(p, &e) {
		return true
	}
	if (m.catalog.NoEvictions || m.ctx.Err() != nil) && e.Only(p.From.Tier) {
		return false
	}
	m.Lose(shard, &e, p.From.Tier, p.Record, why)
	return true
}

// writeDown writes an item to the tier below its own, where that tier's write
// policy takes over. A tier that fails is skipped. With move set, the first new
// copy replaces the old.
func (m *mover) writeDown(p *catalog.Snapshot, move bool) error {
	var failure error
	written := false
	for t := p.From.Tier + 1; t < len(m.catalog.Tiers); t++ {
		policy := m.catalog.Tiers[t].WritePolicy
		if policy == config.WriteAround && !m.catalog.IsLast(t) && m.catalog.Stores[t+1].Fits(len(p.Record)) {
			continue
		}
		if failure = m.copyTo(t, p, move && !written); errors.Is(failure, catalog.ErrChanged) {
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
// the item is unchanged. The snapshot then counts as taken from the new copy.
func (m *mover) copyTo(t int, p *catalog.Snapshot, move bool) error {
	arrival := tier.Kept
	if t > p.From.Tier {
		arrival = tier.Written
	} else if t < p.From.Tier {
		arrival = tier.Promoted
	}
	if err := m.askGate(t, p, move || arrival == tier.Kept); err != nil {
		return err
	}
	location, err := m.append(t, p, arrival)
	if err != nil {
		return err
	}
	return m.Publish(t, p, location, move)
}

// append waits for tier t to take a record. The wait is bounded, as a drive that refuses for too long
// is taken out. A record that is kept stays on its drive, which has a segment in reserve for it.
func (m *mover) append(t int, p *catalog.Snapshot, arrival tier.Arrival) (uint64, error) {
	s := m.catalog.Stores[t]
	for m.writes = append(m.writes[:0], seglog.Write{Hash: p.Hash, Record: p.Record}); ; {
		var err error
		if a := m.appender(arrival); arrival == tier.Kept {
			m.locations, err = s.At(p.From.Location).TryAppend(m.locations[:0], a, m.writes)
		} else {
			m.locations, err = s.TryAppend(m.locations[:0], a, m.writes)
		}
		if err == nil {
			m.noteWrites(t, m.writes, arrival)
			return m.locations[0], nil
		}
		if !errors.Is(err, tier.ErrBusy) || !wait.Sleep(m.ctx, store.Pause) {
			return 0, err
		}
	}
}

func (m *mover) appender(arrival tier.Arrival) store.Appender {
	return store.Appender{Lane: m.lane, Arrival: arrival, Now: m.catalog.Clock.Now(), IsOptional: m.isOptional}
}

func (m *mover) noteWrites(t int, writes []seglog.Write, arrival tier.Arrival) {
	counters, bytes := &m.Counters.Tiers[t], seglog.SizeOf(writes)
	counters.Writes.Add(uint64(len(writes)))
	if counters.WrittenBytes.Add(uint64(bytes)); arrival == tier.Kept {
		counters.RewrittenBytes.Add(uint64(bytes))
	}
	m.pace.Write(t, bytes)
}
