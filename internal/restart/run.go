package restart

import (
	"errors"
	"fmt"
	"log/slog"
	"maps"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"time"

	"nhcd/internal/ledger"
	"nhcd/internal/tierfile"
)

// A Run is one life of the server. It is safe for concurrent use.
type Run struct {
	FirstCAS uint64 // no earlier run has given out a higher one
	FlushAt  uint32 // a delayed flush that is still to come, or 0

	stores     []*Store
	conditions Conditions
	last       uint64 // the number of the latest run before this one
	lastPaths  string
	absent     int // files of that run that this one lacks
	paths      string

	mu      sync.Mutex
	number  uint64
	history tierfile.History
	labels  map[*Store]tierfile.Label // of the stores that take part
}

// Begin labels the stores as in use. It must return before any client is served.
func (r *Run) Begin() error {
	r.labels = make(map[*Store]tierfile.Label)
	if r.absent > 0 {
		r.retireAbsent()
	}
	for _, s := range r.stores {
		if path, err := filepath.Abs(s.File.Name()); err == nil {
			r.paths = strings.TrimPrefix(r.paths+"\x00"+path, "\x00")
		}
		if s.Kept {
			l := *s.File.Found
			l.Run = r.last // it may have known that only as its next
			r.labels[s] = l
		}
		if s.Ledger == nil {
			continue
		}
		err := s.Ledger.SetMark(ledger.FlushAt, uint64(r.FlushAt))
		if !s.Kept {
			err = errors.Join(err, s.Ledger.SetMark(ledger.Floor, 0))
		}
		if err != nil {
			return fmt.Errorf("cannot write to %s: %w; check the device", s.File.Name(), err)
		}
	}
	return r.renumber(r.stores)
}

// retireAbsent marks the files that took part in the last run, and do not in this one.
func (r *Run) retireAbsent() {
	for path := range strings.SplitSeq(r.lastPaths, "\x00") {
		file, err := tierfile.Peek(tierfile.Spec{Path: path, MapDAX: r.conditions.MapDAX}, true)
		if err != nil {
			continue // it is gone, or one of ours and locked
		}
		l := file.Found
		// If our files are copies, their originals are none of our business.
		isOriginal := func(s *Store) bool { return s.File.Found != nil && s.File.Found.Geometry.Salt == l.Geometry.Salt }
		if l != nil && (l.Run == r.last || l.NextRun == r.last) && !slices.ContainsFunc(r.stores, isOriginal) {
			l.CAS, l.State = r.FirstCAS, tierfile.Unkept
			err = file.WriteLabel(*l)
		}
		if err := errors.Join(err, file.Close()); err != nil {
			slog.Warn("cannot mark a file that is no longer used as stale; erase it before it is used again", "error", err)
		}
	}
}

func (r *Run) labelFor(s *Store) tierfile.Label {
	return tierfile.Label{Geometry: s.Geometry, History: r.history, Paths: r.paths}
}

// renumber gives some stores a new run, which leaves all others behind. Each is first
// told of the new number, so that a crash halfway leaves none of them behind.
func (r *Run) renumber(stores []*Store) error {
	r.number = max(r.number+1, uint64(r.conditions.Now.UnixNano()))
	for _, s := range stores {
		if l, ok := r.labels[s]; ok {
			l.NextRun = r.number
			if err := s.File.WriteLabel(l); err != nil {
				return err
			}
		}
	}
	r.history = tierfile.History{
		Run: r.number, Boot: r.conditions.Boot, CAS: r.FirstCAS, Time: uint32(r.conditions.Now.Unix()), Files: uint8(len(stores)),
	}
	if r.conditions.Warm {
		r.history.State = tierfile.Running
	}
	clear(r.labels)
	var err error
	for _, s := range stores {
		r.labels[s] = r.labelFor(s)
		err = errors.Join(err, s.File.WriteLabel(r.labels[s]))
	}
	return err
}

// Exclude has the next start drop a store whose ledger cannot be written. Its own label
// or any other store can say so; Exclude returns false if none could be made to.
func (r *Run) Exclude(s *Store) bool {
	r.mu.Lock()
	delete(r.labels, s)
	others, l := slices.Collect(maps.Keys(r.labels)), r.labelFor(s)
	leftBehind := len(others) > 0 && r.renumber(others) == nil
	r.mu.Unlock()
	l.State = tierfile.Unkept
	return s.File.WriteLabel(l) == nil || leftBehind
}

// Include writes a store's label anew, which tries its device and undoes Exclude. Its
// ledger must be right.
func (r *Run) Include(s *Store) error {
	r.mu.Lock()
	l := r.labelFor(s)
	r.mu.Unlock()
	// The device may hang, and that must not hold up the others.
	if err := s.File.WriteLabel(l); err != nil {
		return err
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	r.labels[s] = l
	return nil
}

// End labels a store as stopped cleanly, once all that it holds is on the medium.
func (r *Run) End(s *Store, lastCAS uint64, flushAt uint32, now time.Time) error {
	r.mu.Lock()
	l, ok := r.labels[s]
	r.mu.Unlock()
	if !ok || l.State == tierfile.Unkept {
		return nil
	}
	l.Geometry, l.State, l.CAS, l.FlushAt, l.Time = s.Geometry, tierfile.Stopped, lastCAS, flushAt, uint32(now.Unix())
	err := s.File.Flush(s.Geometry)
	if err != nil {
		l.State = tierfile.Unkept
		err = fmt.Errorf("cannot flush %s, so it will start cold: %w", s.File.Name(), err)
	}
	return errors.Join(err, s.File.WriteLabel(l))
}
