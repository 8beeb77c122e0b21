package nhc

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"time"

	"nhcd/internal/restart"
	"nhcd/nhc/internal/recovery"
	"nhcd/nhc/internal/wait"
)

// Close saves what the next start may keep, and closes the tiers. Every Client must be
// idle. It does not wait for ever for a device.
func (c *Cache) Close() error {
	if c.serving.Swap(false) {
		c.run.NoteAlive()
	}
	for _, s := range c.catalog.Stores[1:] {
		s.SetServing(false)
	}
	c.recovery.PrepareStop(cmp.Or(c.stopTimeout, c.patienceWithSync()))
	var stuck error
	if c.warm && c.memoryFile == nil && !c.catalog.IsLast(0) {
		stuck = c.crew.Save(c.stopTimeout, c.patienceWithAll())
	}
	c.cancel()
	// A mover that is stuck cannot change an item, so the rest may go on around it.
	stuck = cmp.Or(wait.Within(2*c.patience, func() error {
		c.running.Wait()
		return nil
	}), stuck)

	c.catalog.NoteRecords()
	var saving sync.WaitGroup
	var unsaved error
	if c.warm && c.memoryFile != nil && !c.recovery.HasAdopted() {
		unsaved = fmt.Errorf("-e: %w, as it was still being loaded", recovery.ErrUnflushed)
	} else if c.warm && c.memoryFile != nil {
		saving.Go(func() { unsaved = recovery.SaveMemoryFile(&c.catalog) })
	}
	// A tier that fails to flush relabels the others, so all flush before any ends.
	amending, stopAmending := context.WithTimeout(context.Background(), cmp.Or(c.stopTimeout, c.patienceWithSync()))
	defer stopAmending()
	flushed := c.onEachTier(stuck != nil, func(t int) error {
		if stuck == nil {
			recovery.SaveAmendments(amending, &c.catalog, t)
		}
		return c.catalog.Stores[t].Flush()
	})
	saving.Wait()
	ended := c.onEachTier(stuck != nil, func(t int) (err error) {
		if flushed[t] == nil {
			err = c.end(c.catalog.Stores[t].File)
		}
		return err
	})
	if c.memoryFile != nil && !errors.Is(unsaved, recovery.ErrUnflushed) {
		ended[0] = c.end(c.memoryFile.Store)
	}
	err := errors.Join(slices.Concat(flushed, ended, []error{unsaved, stuck})...)
	if errors.Is(err, wait.ErrStuck) {
		return err // whatever is stuck may yet use the memory
	}
	return errors.Join(err, c.free())
}

// patienceWithSync is long, as syncing the page cache of a large tier can take minutes.
func (c *Cache) patienceWithSync() time.Duration { return 200 * c.patience }

// onEachTier does a job for all lower tiers at once, and returns the errors by tier.
func (c *Cache) onEachTier(hurry bool, job func(t int) error) []error {
	errs := make([]error, len(c.catalog.Tiers))
	var running sync.WaitGroup
	for t := 1; t < len(c.catalog.Tiers); t++ {
		limit := c.patienceWithSync()
		if hurry || !c.catalog.Stores[t].IsWell() {
			limit = c.patience
		}
		running.Go(func() { errs[t] = wait.Within(limit, func() error { return job(t) }) })
	}
	running.Wait()
	return errs
}

func (c *Cache) end(s *restart.Store) error {
	return c.run.End(s, c.lastCAS.Load(), c.catalog.FlushAt())
}

// free gives back the memory and the files. No mover may be running.
func (c *Cache) free() error {
	err := c.catalog.EndLoading()
	for _, part := range slices.Backward(c.opened) {
		err = errors.Join(err, part.Close())
	}
	return err
}
