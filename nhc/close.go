package nhc

import (
	"errors"
	"log/slog"
	"sync"
	"time"

	"nhcd/internal/index"
	"nhcd/internal/item"
)

var errStuck = errors.New("gave up waiting for a device to finish")

// Close saves what the next start may keep, and closes the tiers. Every Client must be
// idle. It does not wait for ever for a device.
func (c *Cache) Close() error {
	if c.warm && c.memoryFile == nil && !c.isLast(0) {
		c.newMover().evacuate()
	}
	close(c.closing)
	// A mover that is stuck cannot change an item, so the rest may go on around it.
	stuck := within(2*c.patience, func() error {
		c.movers.Wait()
		return nil
	})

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
	if l.log.Mend(); !l.log.Trusted() {
		c.exclude(l)
		return nil
	}
	return c.run.End(l.store, c.lastCAS.Load(), c.flushAt.Load(), c.clock.Time())
}

// evacuate moves every item that is only in DRAM down.
func (m *mover) evacuate() {
	started, lost := m.clock.Now(), 0
	saved := m.eachOnlyInDRAM(func(p *parcel) {
		if err := m.writeDown(p, true); err != nil && !errors.Is(err, errChanged) {
			lost++
		}
	})
	slog.Info("saved DRAM to the lower tiers", "items", saved-lost, "not_saved", lost, "took", (m.clock.Now() - started).Round(time.Millisecond))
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
			if shard.Find(hash, &e); !e.Only(0) || item.Expired(m.dram.Head(e.Location(0)).Expiry(), now) {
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
