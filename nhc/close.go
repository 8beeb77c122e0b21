package nhc

import (
	"cmp"
	"errors"
	"slices"
	"sync"

	"nhcd/internal/restart"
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

	var saving sync.WaitGroup
	var unsaved error
	if c.warm && c.memoryFile != nil {
		saving.Go(func() { unsaved = c.saveMemoryFile() })
	}
	// A tier that fails to flush relabels the others, so all flush before any ends.
	flushed := c.onEachTier(stuck != nil, func(t int) error { return c.catalog.Stores[t].Flush() })
	saving.Wait()
	ended := c.onEachTier(stuck != nil, func(t int) (err error) {
		if flushed[t] == nil {
			err = c.end(c.catalog.Stores[t].File)
		}
		return err
	})
	if c.memoryFile != nil && !errors.Is(unsaved, errUnflushed) {
		ended[0] = c.end(c.memoryFile)
	}
	err := errors.Join(slices.Concat(flushed, ended, []error{unsaved, stuck})...)
	if errors.Is(err, wait.ErrStuck) {
		return err // whatever is stuck may yet use the memory
	}
	return errors.Join(err, c.free())
}

// onEachTier does a job for all lower tiers at once, and returns the errors by tier.
func (c *Cache) onEachTier(hurry bool, job func(t int) error) []error {
	errs := make([]error, len(c.catalog.Tiers))
	var running sync.WaitGroup
	for t := 1; t < len(c.catalog.Tiers); t++ {
		limit := 200 * c.patience // syncing the page cache of a large tier can take minutes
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
func (c *Cache) free() (err error) {
	for _, part := range slices.Backward(c.opened) {
		err = errors.Join(err, part.Close())
	}
	return err
}
