package nhc

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math"
	"slices"
	"sync"
	"time"

	"nhcd/internal/restart"
	"nhcd/internal/wait"
	"nhcd/nhc/internal/recovery"
	"nhcd/nhc/internal/store"
)

const forever = time.Duration(math.MaxInt64 / 2)

// Close saves what the next start may keep, and closes the tiers. Every Client must be
// idle. It does not wait for ever for a device.
func (c *Cache) Close() error {
	if c.serving.Swap(false) {
		c.run.NoteAlive()
	}
	for _, s := range c.catalog.Drives {
		s.SetServing(false)
	}
	// All that is saved shares stop_timeout. New expiries come last, and have a quarter of it if they need any.
	limit, started := cmp.Or(c.stopTimeout, forever), time.Now()
	amending, stopAmending := context.WithTimeout(context.Background(), limit)
	defer stopAmending()
	if recovery.HasAmendments(&c.catalog) {
		limit -= limit / 4
	}
	c.recovery.PrepareStop(min(limit, c.patienceWithSync()))
	var stuck error
	isVolatile := (*store.Drive).IsVolatile
	lasts := slices.ContainsFunc(c.catalog.Drives, func(d *store.Drive) bool { return !isVolatile(d) })
	if c.warm && lasts && (c.memoryFile == nil || slices.ContainsFunc(c.catalog.Drives, isVolatile)) {
		stuck = c.crew.Save(c.memoryFile == nil, limit-time.Since(started), c.patienceWithAll())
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
	// A drive that fails to flush relabels the others, so all flush before any ends.
	flushed := c.onEachDrive(stuck != nil, func(d *store.Drive) error {
		if stuck == nil {
			recovery.SaveAmendments(amending, &c.catalog, d)
		}
		return d.Flush()
	})
	saving.Wait()
	ended := c.onEachDrive(stuck != nil, func(d *store.Drive) (err error) {
		if flushed[d.Ordinal] == nil {
			err = c.end(d.File)
		}
		return err
	})
	if c.memoryFile != nil && !errors.Is(unsaved, recovery.ErrUnflushed) {
		ended = append(ended, c.end(c.memoryFile.Store))
	}
	err := errors.Join(slices.Concat(flushed, ended, []error{unsaved, stuck})...)
	if errors.Is(err, wait.ErrStuck) {
		return err // whatever is stuck may yet use the memory
	}
	return errors.Join(err, c.free())
}

// patienceWithSync is long, as syncing the page cache of a large tier can take minutes.
func (c *Cache) patienceWithSync() time.Duration { return 200 * c.patience }

// onEachDrive does a job for all drives at once, and returns the errors by ordinal.
func (c *Cache) onEachDrive(hurry bool, job func(d *store.Drive) error) []error {
	errs := make([]error, len(c.catalog.Drives))
	var running sync.WaitGroup
	for i, d := range c.catalog.Drives {
		limit := c.patienceWithSync()
		if hurry || !d.IsWell() {
			limit = c.patience
		}
		running.Go(func() { errs[i] = wait.Within(limit, func() error { return job(d) }) })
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
