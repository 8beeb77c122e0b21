package recovery

import (
	"context"
	"log/slog"
	"runtime"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"nhcd/internal/seglog"
	"nhcd/internal/tierfile"
	"nhcd/nhc/internal/catalog"
	"nhcd/nhc/internal/count"
	"nhcd/nhc/internal/store"
)

// Some segments are read while others are entered, even on one core.
const minReaders, maxReaders = 4, 16

// eachSegment has some goroutines take segments from a list until it ends, or ctx is done.
func eachSegment(ctx context.Context, c *catalog.Catalog, d *store.Drive, segments []int32, job func(r *seglog.Reader, n int)) error {
	var (
		running sync.WaitGroup
		next    atomic.Int64
	)
	defer running.Wait()
	ofTier := min(max(runtime.GOMAXPROCS(0), minReaders), maxReaders)
	for i := range min(max(ofTier/len(c.Stores[d.Tier].Drives), 2), len(segments)) {
		reader, err := d.Log.NewReader(c.Hash)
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

func (r *Recovery) recoverDrive(ctx context.Context, s *store.Drive) {
	c, t, counters := r.catalog, s.Tier, &r.counters.Tiers[s.Tier]
	log, started := slog.With("tier", s.Name, "path", s.Path), c.Clock.Now()
	log.Info("recovering", "segments", len(s.Unrecovered))
	changes, unknown := readChanges(s, c.DRAMSize()/int64(len(c.Stores[t].Drives)))
	defer changes.close()
	if unknown != nil {
		log.Warn("starting cold: what this file held is dropped", "reason", unknown)
	}

	front := newFront(s)
	var items, missing atomic.Int64
	err := eachSegment(ctx, c, s, s.Unrecovered, func(reader *seglog.Reader, n int) {
		defer r.done.Add(1)
		defer s.Log.Recovered(n)
		defer front.pass(s.Log.SequenceOf(n))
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
		log.Error("cannot recover, and drops the file's items", "error", err)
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

// enter puts a segment's records into the index, and returns how many of them could be served.
func (r *Recovery) enter(t int, found []seglog.Entry, changes changes) (records int64) {
	c, now, servable := r.catalog, r.catalog.Clock.Unix(), found[:0]
	for i := range found {
		if f := &found[i]; !changes.have(f.Hash) && r.isServable(int(f.Size)-seglog.MaxFraming, f.Expiry, f.HasCAS(), now) {
			servable = append(servable, *f)
		} else {
			c.LogAt(t, f.Location).Invalidate(f.Location)
		}
	}
	sorted, _ := sortedPool.Get().(*[]seglog.Entry)
	defer sortedPool.Put(sorted)
	*sorted = sortByShard(*sorted, servable)
	r.items.Add(c.Enter(t, *sorted))
	return int64(len(servable))
}

var sortedPool = sync.Pool{New: func() any { return new([]seglog.Entry) }}

// sortByShard goes by the top bits of the hashes. In any other order, the goroutines would spend most
// of their time passing the shards' locks from core to core.
func sortByShard(dst, found []seglog.Entry) []seglog.Entry {
	const bits = 12
	var places [1<<bits + 1]int32
	for i := range found {
		places[found[i].Hash>>(64-bits)+1]++
	}
	for n := range 1 << bits {
		places[n+1] += places[n]
	}
	dst = slices.Grow(dst[:0], len(found))[:len(found)]
	for i := range found {
		place := &places[found[i].Hash>>(64-bits)]
		dst[*place] = found[i]
		*place++
	}
	return dst
}
