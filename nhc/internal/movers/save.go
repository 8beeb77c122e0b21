package movers

import (
	"errors"
	"log/slog"
	"math"
	"runtime"
	"sync"
	"sync/atomic"
	"time"

	"nhcd/internal/config"
	"nhcd/internal/index"
	"nhcd/internal/item"
	"nhcd/internal/wait"
	"nhcd/memtier"
	"nhcd/nhc/internal/catalog"
	"nhcd/nhc/internal/count"
	"nhcd/nhc/internal/store"
)

// saversPerLane is about where they would only wait for each other.
const saversPerLane = 4

// A save moves the items that are only in DRAM down, at a clean stop. It goes through the pages
// in their order, which the memory is quickest at, once for each degree of use. So the most used
// items are there if it is cut short.
type save struct {
	saved, lost atomic.Int64
	// A drive's segments from this sequence number on hold what has been saved. To go on once the
	// last tier has only those left to evict would trade items for less used ones.
	first  []atomic.Uint64 // by ordinal
	isFull atomic.Bool
	// mayEvict says that the last tier lacks the room for all, so its old copies are not safe.
	mayEvict bool
}

const unreached = math.MaxUint64

func (c *Crew) newSave() *save {
	s, last := &save{first: make([]atomic.Uint64, len(c.catalog.Drives))}, c.catalog.Stores[len(c.catalog.Stores)-1]
	s.mayEvict = c.catalog.DRAM.Usage().Bytes > (last.Size-last.Usage().Bytes-last.Usage().DeadBytes)/2
	isDirect := true
	for _, next := range c.catalog.Stores[1:] {
		for _, d := range next.Drives {
			if s.first[d.Ordinal].Store(unreached); isDirect {
				s.first[d.Ordinal].Store(d.Log.NextSequence())
			}
		}
		isDirect = isDirect && (next.WritePolicy != config.WriteBack || next.Drives[0].IsVolatile())
	}
	return s
}

// Save moves the items that are only in DRAM, if that is wanted, and then those that are only on NUMA
// nodes, to a tier that lasts. It gives up after a limit, or once
// the movers have written nothing for some time.
func (c *Crew) Save(withDRAM bool, limit, patience time.Duration) error {
	started, done := c.catalog.Clock.Now(), make(chan struct{})
	c.running.Go(func() {
		defer close(done)
		for _, d := range c.catalog.Drives {
			if d.IsVolatile() {
				d.Retire()
			}
		}
		s := c.newSave()
		c.save.Store(s)
		if withDRAM {
			c.runSave(s)
		}
		c.drainVolatile(s)
		slog.Info("saved DRAM to the lower tiers", "items", s.saved.Load(), "not_saved", s.lost.Load(), "not_reached", c.catalog.Index.Count().Copies[0],
			"seconds", float64((c.catalog.Clock.Now()-started).Milliseconds())/1000)
	})
	timeout := time.After(limit)
	for before, writes := uint64(math.MaxUint64), uint64(0); writes != before; {
		select {
		case <-done:
			return nil
		case <-timeout:
			slog.Warn("stop_timeout is over, so the rest of DRAM is not saved")
			return nil
		case <-time.After(patience):
			before, writes = writes, c.catalog.Counts.SumTiers(count.AnyTier, func(n *count.Tier) *atomic.Uint64 { return &n.Writes })
		}
	}
	return wait.ErrStuck
}

func (c *Crew) runSave(s *save) {
	c.savePass(s, memtier.MostUse)
	c.savePass(s, 1)
	// The evictor may move an item to a page that has been visited.
	for c.savePass(s, 0) {
	}
}

// savePass reports whether it has found any item of at least some use.
func (c *Crew) savePass(s *save, leastUse int) bool {
	var (
		running  sync.WaitGroup
		nextPage atomic.Int64
		found    atomic.Bool
	)
	for number := range min(runtime.NumCPU(), saversPerLane*c.catalog.Stores[1].Lanes()) {
		running.Go(func() {
			m := saver{mover: c.newMover(number, false), save: s, rewrites: leastUse > 0 && s.mayEvict}
			m.saving = true
			for more := true; more && c.ctx.Err() == nil && !s.isFull.Load(); {
				if m.chunks, more = c.catalog.DRAM.Items(m.chunks[:0], int(nextPage.Add(1)-1), leastUse); len(m.chunks) > 0 {
					found.Store(true)
					m.savePage(m.chunks)
				}
			}
		})
	}
	running.Wait()
	return found.Load()
}

// A saver is one goroutine of a save.
type saver struct {
	mover
	chunks   []memtier.Chunk // scratch
	save     *save
	rewrites bool // also items that have a lower copy
	batch    batch
}

func (m *saver) savePage(items []memtier.Chunk) {
	const ahead, batchBytes = 8, 32 << 10
	now := m.catalog.Clock.Unix()
	for i, chunk := range items {
		m.catalog.Index.PrefetchToChange(items[min(i+ahead, len(items)-1)].Hash)
		if m.take(chunk, now); len(m.batch.records) >= batchBytes || i == len(items)-1 {
			placed, changed := m.moveDown(&m.batch, now, m.saveOne)
			m.save.saved.Add(int64(placed - changed))
		}
	}
}

func (m *saver) saveOne(p *catalog.Snapshot) {
	if m.ctx.Err() != nil {
		return
	}
	if err := m.writeDown(p, true); err == nil {
		m.save.saved.Add(1)
	} else if !errors.Is(err, catalog.ErrChanged) {
		m.save.lost.Add(1)
		m.discard(p.Hash)
	}
}

// take adds an item to the batch if it is alive and has no lower copy that will last. Any other
// leaves DRAM, or a reclaimer might take its lower copy for a spare.
func (m *saver) take(chunk memtier.Chunk, now uint32) {
	var e index.Entry
	shard := m.catalog.Index.Lock(chunk.Hash)
	defer shard.Unlock()
	if shard.Find(chunk.Hash, &e); !e.At(0, chunk.Location) {
		return
	}
	for t := range m.catalog.Stores {
		if t > 0 && e.Has(t) && m.catalog.DriveOf(&e, t).Failure() != nil {
			shard.Remove(&e, t)
		}
	}
	if !e.Only(0) && !m.rewrites || item.Expired(m.catalog.DRAM.Head(chunk.Location).Expiry(), now) {
		shard.Remove(&e, 0)
		return
	}
	m.batch.add(m.catalog.DRAM, chunk.Hash, &e)
}

func (m *mover) discard(hash uint64) {
	var e index.Entry
	shard := m.catalog.Index.Lock(hash)
	defer shard.Unlock()
	shard.Find(hash, &e)
	shard.Remove(&e, 0)
}

// endsSave is asked before segment n of a drive is evicted, and reports whether it must stay.
func (c *Crew) endsSave(d *store.Drive, n int) bool {
	s := c.save.Load()
	if s == nil || d.Log.SequenceOf(n) < s.first[d.Ordinal].Load() {
		return false
	}
	if !c.catalog.IsLast(d.Tier) {
		for _, next := range c.catalog.Stores[d.Tier+1].Drives {
			s.first[next.Ordinal].CompareAndSwap(unreached, next.Log.NextSequence())
		}
		return false
	}
	if d.OutOfSpace.Store(true); c.catalog.Stores[d.Tier].IsOutOfSpace() {
		s.isFull.Store(true)
	}
	return true
}
