package recovery

import (
	"context"
	"log/slog"
	"runtime"
	"sync"
	"sync/atomic"
	"time"

	"nhcd/internal/ledger"
	"nhcd/internal/seglog"
	"nhcd/internal/tierfile"
	"nhcd/nhc/internal/catalog"
	"nhcd/nhc/internal/count"
	"nhcd/nhc/internal/keyset"
	"nhcd/nhc/internal/store"
)

// Some segments are read while others are entered, even on one core.
const minReaders, maxReaders = 4, 16

// eachSegment has some goroutines take segments from a list until it ends, or ctx is done.
func eachSegment(ctx context.Context, c *catalog.Catalog, t int, segments []int32, job func(r *seglog.Reader, n int)) error {
	var (
		running sync.WaitGroup
		next    atomic.Int64
	)
	defer running.Wait()
	for i := range min(max(runtime.GOMAXPROCS(0), minReaders), maxReaders, len(segments)) {
		reader, err := c.Stores[t].Log.NewReader(c.Hash)
		if err != nil && i == 0 {
			return err
		} else if err != nil {
			break // fewer will do
		}
		running.Go(func() {
			defer reader.Close()
			for i := next.Add(1) - 1; i < int64(len(segments)) && ctx.Err() == nil; i = next.Add(1) - 1 {
				job(reader, int(segments[i]))
			}
		})
	}
	return nil
}

func (r *Recovery) recoverTier(ctx context.Context, t int) {
	c, s, counters := r.catalog, r.catalog.Stores[t], &r.counters.Tiers[t]
	log, started := slog.With("tier", s.Name), c.Clock.Now()
	log.Info("recovering", "segments", len(s.Unrecovered))
	changes, unknown := readChanges(s, c.DRAMSize())
	defer changes.close()
	if unknown != nil {
		log.Warn("starting cold: what this file held is dropped", "reason", unknown)
	}

	var items, missing atomic.Int64
	err := eachSegment(ctx, c, t, s.Unrecovered, func(reader *seglog.Reader, n int) {
		defer r.done.Add(1)
		defer s.Log.Recovered(n)
		if unknown != nil || c.IsLoadingVoid() {
			s.Log.Abandon(n)
			return
		}
		found, lost, err := reader.Recover(n, c.Clock.Unix())
		if missing.Add(int64(lost)); err != nil {
			counters.Errors.Add(1)
			log.Error("cannot read a segment, and drops its items", "segment", n, "error", err)
		}
		items.Add(r.enter(t, found, changes.since(s.Log.SequenceOf(n))))
	})
	if err != nil {
		log.Error("cannot recover, and drops the tier's items", "error", err)
		for _, n := range s.Unrecovered {
			s.Log.Abandon(int(n))
			s.Log.Recovered(int(n))
		}
	}
	if ctx.Err() != nil {
		return
	}
	s.Unrecovered = nil
	_ = s.File.Ledger.CloseChanges() // else they are held against the same records again

	// After a clean stop no write buffer was open, so what is missing is damaged.
	if s.File.File.Found.State == tierfile.Stopped {
		counters.Errors.Add(uint64(missing.Load()))
		r.counters.Evict(t, count.Error, int(missing.Load()))
	}
	log.Info("recovered", "items", items.Load(), "unwritten_or_damaged", missing.Load(), "seconds", (c.Clock.Now() - started).Round(time.Millisecond).Seconds())
}

// enter puts a segment's records into the index, a few cache misses at a time.
func (r *Recovery) enter(t int, found []seglog.Entry, changes changes) (records int64) {
	const ahead = 16
	c, now, added := r.catalog, r.catalog.Clock.Unix(), int64(0)
	for i := range found {
		c.Index.PrefetchToChange(found[min(i+ahead, len(found)-1)].Hash)
		f := &found[i]
		if changes.have(f.Hash) || !r.isServable(int(f.Size)-seglog.MaxFraming, f.Expiry, f.HasCAS(), now) {
			c.Stores[t].Log.Invalidate(f.Location)
			continue
		}
		if records++; c.Enter(t, f) {
			added++
		}
	}
	r.items.Add(added)
	return records
}

// changes are the keys that clients changed during earlier recoveries, none of which came to an
// end. Each of those knew the segments up to some sequence number.
type changes []changesOfRun

type changesOfRun struct {
	boundary uint64
	count    int64
	keys     *keyset.Set
}

func readChanges(s *store.Store, dramSize int64) (all changes, err error) {
	each := func(visit func(run *changesOfRun, hash uint64)) error {
		i := -1
		return s.File.Ledger.ReadChanges(s.File.Changes, func(boundary, hash uint64) {
			if i < 0 || all[i].boundary != boundary {
				if i++; i == len(all) {
					all = append(all, changesOfRun{boundary: boundary})
				}
			}
			visit(&all[i], hash)
		})
	}
	if err := each(func(run *changesOfRun, _ uint64) { run.count++ }); err != nil {
		return nil, err
	}
	const bytesPerKey, share = 32, 32 // of the dram size
	bytes := min(bytesPerKey*int64(s.File.Changes), dramSize/share)
	for i := range all {
		if all[i].keys, err = keyset.New(bytes * all[i].count / int64(s.File.Changes)); err != nil {
			return all[:i], err
		}
	}
	return all, each(func(run *changesOfRun, hash uint64) { run.keys.Add(hash) })
}

// since returns those that came after a segment was written.
func (c changes) since(sequence uint64) changes {
	for len(c) > 0 && c[0].boundary < sequence {
		c = c[1:]
	}
	return c
}

func (c changes) have(hash uint64) bool {
	for i := range c {
		if c[i].keys.Has(hash & ledger.ChangeMask) {
			return true
		}
	}
	return false
}

func (c changes) close() {
	for i := range c {
		_ = c[i].keys.Close() // unmapping fails only for memory that is not mapped
	}
}
