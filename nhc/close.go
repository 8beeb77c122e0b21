package nhc

import (
	"cmp"
	"errors"
	"log/slog"
	"math"
	"sync"
	"sync/atomic"
	"time"

	"nhcd/internal/index"
	"nhcd/internal/item"
)

var errStuck = errors.New("gave up waiting for a device to finish")

// Close saves what the next start may keep, and closes the tiers. Every Client must be
// idle. It does not wait for ever for a device.
func (c *Cache) Close() error {
	var stuck error
	if c.warm && c.memoryFile == nil && !c.isLast(0) {
		stuck = c.whileWriting(c.newMover().evacuate)
	}
	close(c.closing)
	// A mover that is stuck cannot change an item, so the rest may go on around it.
	stuck = cmp.Or(within(2*c.patience, func() error {
		c.movers.Wait()
		// These relabel the other files, so they come before any of those ends.
		for _, l := range c.levels[1:] {
			if l.log.Mend(); !l.log.Trusted() {
				c.exclude(l)
			}
		}
		return nil
	}), stuck)

	errs := make([]error, len(c.levels))
	var ending sync.WaitGroup
	if c.warm && c.memoryFile != nil {
		ending.Go(func() { errs[0] = c.saveMemoryFile() })
	}
	for t := 1; t < len(c.levels); t++ {
		// Syncing the page cache of a large tier can take minutes.
		l, limit := c.levels[t], 200*c.patience
		if stuck != nil || l.health.failure() != nil {
			limit = c.patience
		}
		ending.Go(func() { errs[t] = within(limit, func() error { return c.end(l) }) })
	}
	ending.Wait()
	err := errors.Join(append(errs, stuck)...)
	if errors.Is(err, errStuck) {
		return err // whatever is stuck may yet use the memory
	}
	return errors.Join(err, c.free())
}

// whileWriting leaves a job behind once the movers have written nothing for longer than
// they would wait for all the tiers.
func (c *Cache) whileWriting(job func()) error {
	done := make(chan struct{})
	go func() {
		defer close(done)
		job()
	}()
	for before, writes := uint64(math.MaxUint64), uint64(0); writes != before; {
		select {
		case <-done:
			return nil
		case <-time.After(c.patienceWith(0) * time.Duration(len(c.levels))):
			before, writes = writes, c.sumTiers(anyTier, func(n *tierCounters) *atomic.Uint64 { return &n.writes })
		}
	}
	return errStuck
}

// within leaves a job behind if it takes too long.
func within(limit time.Duration, job func() error) error {
	done := make(chan error, 1)
	go func() { done <- job() }()
	select {
	case err := <-done:
		return err
	case <-time.After(limit):
		return errStuck
	}
}

func (c *Cache) end(l *level) error {
	l.log.Flush()
	if !l.log.Trusted() {
		return nil
	}
	return c.run.End(l.store, c.lastCAS.Load(), c.flushAt.Load(), c.clock.Time())
}

// evacuate moves every item that is only in DRAM down.
func (m *mover) evacuate() {
	started, lost := m.clock.Now(), 0
	m.saving = true
	saved := m.eachOnlyInDRAM(func(p *parcel) {
		if err := m.writeDown(p, true); err != nil && !errors.Is(err, errChanged) {
			lost++
		}
	})
	slog.Info("saved DRAM to the lower tiers", "items", saved-lost, "not_saved", lost, "seconds", (m.clock.Now() - started).Round(time.Millisecond).Seconds())
}

// eachOnlyInDRAM visits, with no lock held, the live items that have no lower copy.
// The others leave DRAM, or a reclaimer might take their lower copy for a spare.
func (m *mover) eachOnlyInDRAM(visit func(*parcel)) (items int) {
	var hashes []uint64
	for n := range m.index.Shards() {
		hashes = m.index.Hashes(hashes[:0], n)
		now := m.clock.Unix()
		for _, hash := range hashes {
			var e index.Entry
			shard := m.index.Lock(hash)
			shard.Find(hash, &e)
			for t, l := range m.levels {
				if e.Has(0) && l.health.failure() != nil {
					shard.Remove(&e, t)
				}
			}
			if !e.Only(0) || item.Expired(m.dram.Head(e.Location(0)).Expiry(), now) {
				shard.Remove(&e, 0)
				shard.Unlock()
				continue
			}
			p := m.takeFromDRAM(hash, &e)
			shard.Unlock()
			visit(&p)
			items++
		}
	}
	return items
}

// free gives back the memory and the files. No mover may be running.
func (c *Cache) free() (err error) {
	for _, l := range c.levels {
		err = errors.Join(err, l.close())
	}
	if c.memoryFile != nil {
		err = errors.Join(err, c.memoryFile.File.Close())
	}
	if c.index != nil {
		err = errors.Join(err, c.index.Close())
	}
	if c.dram != nil {
		err = errors.Join(err, c.dram.Close())
	}
	return err
}
