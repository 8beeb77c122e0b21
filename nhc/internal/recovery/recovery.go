// Package recovery fills a catalog from what the last run has left, while clients are served, and at
// a stop leaves what the next run needs.
//
//	recovery.go    the order of a start, and its progress
//	drive.go       the segments of a drive
//	changes.go     what clients did during recoveries that never ended
//	memoryfile.go  the pages of the file of -e
//	warm.go        the items of another server, at a cold start
//	amendments.go  new expiries, at a stop
//
// Which files may be kept is for package restart to say. It has no locks.
package recovery

import (
	"context"
	"fmt"
	"log/slog"
	"sync"
	"sync/atomic"
	"time"

	"nhcd/internal/item"
	"nhcd/internal/restart"
	"nhcd/internal/source"
	"nhcd/internal/wait"
	"nhcd/nhc/internal/catalog"
	"nhcd/nhc/internal/count"
)

const progressPeriod = 2 * time.Second

// A Recovery is safe for concurrent use.
type Recovery struct {
	catalog     *catalog.Catalog
	counters    *count.Set
	memoryFile  *MemoryFile // may be nil
	noCAS       bool
	dropMortals bool

	// Of the memory file.
	hadFrames, mustFit bool
	adoptedBytes       int64
	adopted            chan struct{}

	// Both are nil unless there is a source to copy.
	source  *source.Source
	warming *warming

	items       atomic.Int64
	steps, done atomic.Int64 // segments, and the memory file's worth of them
	ended       chan struct{}
}

// New returns one that has yet to Start.
func New(c *catalog.Catalog, run *restart.Run, memoryFile *MemoryFile, noCAS bool) *Recovery {
	return &Recovery{
		catalog: c, counters: c.Counts.New(), memoryFile: memoryFile, noCAS: noCAS, dropMortals: run.DropMortals,
		adopted: make(chan struct{}), ended: make(chan struct{}),
	}
}

// Prepare follows the beginning of the run, and comes before the movers and any client.
func (r *Recovery) Prepare() error {
	if err := r.catalog.BeginLoading(); err != nil {
		return err
	}
	records := r.attachMemoryFile()
	for _, s := range r.catalog.Drives {
		r.steps.Add(int64(len(s.Unrecovered)))
		if records += s.LastRecords(); !s.File.Kept {
			continue
		}
		if err := s.File.Ledger.OpenChanges(s.File.Changes, s.Log.ResumedAt()); err != nil {
			return fmt.Errorf("cannot write to %s: %w; check the device", s.Path, err)
		}
	}
	r.catalog.Index.Expect(records)
	return nil
}

// Run loads all. If ctx is done before, the next start takes up the rest.
func (r *Recovery) Run(ctx context.Context) {
	defer close(r.ended)
	ticks, stopTicking := context.WithCancel(ctx)
	defer stopTicking()
	doing := "recovering"
	if r.source != nil {
		doing = "warming"
	}
	go func() {
		for wait.Sleep(ticks, progressPeriod) {
			slog.Info(doing, "percent", r.Percent(), "items", r.Items())
		}
	}()

	// A full drive takes no write until it has begun, so none waits long for another.
	const headStart = time.Second
	var running sync.WaitGroup
	running.Go(r.adoptMemoryFile)
	select {
	case <-r.adopted:
	case <-time.After(headStart):
	}
	for _, d := range r.catalog.Drives {
		if d.File.Kept {
			running.Go(func() { r.recoverDrive(ctx, d) })
		}
	}
	if running.Wait(); r.warming != nil {
		r.warming.run()
	}
	if ctx.Err() == nil {
		r.catalog.Index.Expect(0)
		_ = r.catalog.EndLoading() // unmapping fails only for memory that is not mapped
	}
}

// Ended is closed when Run has returned.
func (r *Recovery) Ended() <-chan struct{} { return r.ended }

// PrepareStop waits for what the next start could not take up, for a time at most.
func (r *Recovery) PrepareStop(limit time.Duration) {
	if r.warming != nil {
		r.warming.stop() // or it would go on filling DRAM while that is saved
	}
	needed := r.adopted
	for _, s := range r.catalog.Drives {
		if s.File.Kept {
			if _, overflowed := s.File.Ledger.Changes(); overflowed != nil {
				needed = r.ended
			}
		}
	}
	select {
	case <-needed:
	case <-time.After(limit):
	}
}

// HasAdopted reports whether all pages of the memory file are in use.
func (r *Recovery) HasAdopted() bool {
	select {
	case <-r.adopted:
		return true
	default:
		return false
	}
}

// Items returns how many have been entered so far.
func (r *Recovery) Items() int64 { return r.items.Load() }

// Percent returns how much of the work is done.
func (r *Recovery) Percent() int64 {
	if !r.catalog.IsLoading() {
		return 100
	}
	if r.source != nil {
		return r.source.Percent()
	}
	return min(100*r.done.Load()/max(1, r.steps.Load()), 99)
}

// isServable rules out an item that has died or may have, that a smaller DRAM could not take,
// or that was stored without a CAS and so could never be swapped.
func (r *Recovery) isServable(size int, expiry uint32, hasCAS bool, now uint32) bool {
	alive := expiry == 0 || !r.dropMortals && !item.Expired(expiry, now)
	return alive && int64(size) <= r.catalog.DRAMSize()/2 && (r.noCAS || hasCAS)
}
