package recovery

import (
	"sync"

	"nhcd/internal/ledger"
	"nhcd/nhc/internal/keyset"
	"nhcd/nhc/internal/store"
)

// changes are the keys that clients changed during earlier recoveries, none of which came to an
// end. Each of those knew the segments up to some sequence number.
type changes []changesOfRun

type changesOfRun struct {
	boundary uint64
	count    int64
	keys     *keyset.Set
}

func readChanges(s *store.Drive, dramSize int64) (all changes, err error) {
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

// A front is the sequence number up to which a drive's segments are all done. If the list of changes
// overflows, it spares those.
type front struct {
	drive *store.Drive

	mu      sync.Mutex
	waiting []uint64 // the sequence numbers behind it, in order
	done    map[uint64]bool
}

func newFront(d *store.Drive) *front {
	f := &front{drive: d, waiting: make([]uint64, len(d.Unrecovered)), done: map[uint64]bool{}}
	for i, n := range d.Unrecovered {
		f.waiting[i] = d.Log.SequenceOf(int(n))
	}
	return f
}

func (f *front) pass(sequence uint64) {
	f.mu.Lock()
	defer f.mu.Unlock()
	for f.done[sequence] = true; len(f.waiting) > 0 && f.done[f.waiting[0]]; f.waiting = f.waiting[1:] {
		delete(f.done, f.waiting[0])
		_ = f.drive.File.Ledger.SetMark(ledger.UnrecoveredAbove, f.waiting[0]) // else it spares less
	}
}
