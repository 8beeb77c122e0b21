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
	"sync/atomic"
	"time"

	"nhcd/internal/ledger"
	"nhcd/internal/tierfile"
)

// A Run is one life of the server. It is safe for concurrent use.
type Run struct {
	FirstCAS    uint64 // no earlier run has given out a higher one
	Seed        uint64 // of the index's hash function
	FlushAt     uint32 // a delayed flush that is still to come, or 0
	DropMortals bool   // the items that have an expiry may not be kept

	stores       []*Store
	conditions   Conditions
	last         uint64 // the number of the latest run before this one
	lastLabelled uint64 // the latest that a store took part in
	absent       []absentFile
	missing      int           // files of that run that this one lacks
	clockStep    time.Duration // how far the clock has gone back since
	paths        string
	alive        atomic.Uint32 // the Unix time at which clients were last served

	mu      sync.Mutex
	number  uint64
	history tierfile.History
	labels  map[*Store]tierfile.Label // of the stores that take part
}

// Begin labels the stores as in use. It must return before any client is served.
func (r *Run) Begin() error {
	r.labels = make(map[*Store]tierfile.Label)
	r.retireAbsent()
	for _, s := range r.stores {
		if path, err := filepath.Abs(s.File.Name()); err == nil {
			r.paths = strings.TrimPrefix(r.paths+"\x00"+path, "\x00")
		}
		if s.Kept {
			l := *s.File.Found
			l.Run, l.Identity = r.last, s.File.Identity // it may have known the run only as its next
			r.labels[s] = l
		}
		if !s.Kept && !s.isMemoryFile() {
			if err := s.File.ClearSignatures(s.Geometry); err != nil {
				return err
			}
		}
		if s.Ledger == nil {
			continue
		}
		if err := s.beginLedger(r.FlushAt); err != nil {
			return fmt.Errorf("cannot write to %s: %w; check the device", s.File.Name(), err)
		}
	}
	return r.renumber(r.stores)
}

func (s *Store) beginLedger(flushAt uint32) error {
	err := errors.Join(s.Ledger.SetMark(ledger.FlushAt, uint64(flushAt)), s.Ledger.StartJournal())
	if !s.Kept {
		err = errors.Join(err, s.Ledger.SetMark(ledger.Floor, 0), s.Ledger.SetMark(ledger.Reached, 0))
	}
	if s.Changes == 0 {
		err = errors.Join(err, s.Ledger.CloseChanges())
	}
	return err
}

func (r *Run) labelFor(s *Store) tierfile.Label {
	return tierfile.Label{
		Geometry: s.Geometry, History: r.history, Paths: r.paths, Seed: r.Seed, Format1Until: s.Format1Until,
		Provenance: tierfile.Provenance{Identity: s.File.Identity, BootTime: r.bootTime()},
	}
}

// write labels a store, and then stamps it. A stamp that fails leaves the older one, which
// only proves less. A cache that has never been warm needs none.
func (r *Run) write(s *Store, l tierfile.Label) error {
	if err := s.File.WriteLabel(l); err != nil {
		return err
	}
	if !r.conditions.Warm && s.File.FoundStamp.Run == 0 {
		return nil
	}
	if err := s.File.WriteStamp(tierfile.Stamp{Run: l.Run, State: l.State}); err != nil && !errors.Is(err, errors.ErrUnsupported) {
		slog.Info("cannot stamp a file, so an older copy that is written over it may pass for current", "path", s.File.Name(), "error", err)
	}
	return nil
}

// renumber gives some stores a new run, which leaves all others behind. Each is first
// told of the new number, so that a crash halfway leaves none of them behind.
func (r *Run) renumber(stores []*Store) error {
	r.number = max(r.number+1, uint64(r.conditions.Clock.Time().UnixNano()))
	for _, s := range stores {
		if l, ok := r.labels[s]; ok {
			l.NextRun = r.number
			if err := s.File.WriteLabel(l); err != nil {
				return err
			}
		}
	}
	began := r.history.Time
	if began == 0 {
		began = r.alive.Load()
	}
	r.history = tierfile.History{Run: r.number, Boot: r.conditions.Boot, CAS: r.FirstCAS, Time: began, Files: uint8(len(stores))}
	if r.conditions.Warm {
		r.history.State = tierfile.Running
	}
	clear(r.labels)
	var err error
	for _, s := range stores {
		r.labels[s] = r.labelFor(s)
		err = errors.Join(err, r.write(s, r.labels[s]))
	}
	return err
}

// Exclude has the next start drop a store that has missed a change. Its stamp, its label
// or any other store can say so; Exclude returns false if none could be made to. It may
// hang with a device, but tries the quickest first.
func (r *Run) Exclude(s *Store) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.excluded {
		return true
	}
	r.mu.Lock()
	delete(r.labels, s)
	others, l := slices.Collect(maps.Keys(r.labels)), r.labelFor(s)
	l.State = tierfile.Unkept
	stamped := s.File.WriteStamp(tierfile.Stamp{Run: l.Run, State: l.State}) == nil
	leftBehind := len(others) > 0 && r.renumber(others) == nil
	r.mu.Unlock()
	s.excluded = s.File.WriteLabel(l) == nil || leftBehind || stamped
	return s.excluded
}

// Include writes a store's label anew, which tries its device and undoes Exclude. It does
// nothing and returns false unless the ledger is trusted, which it asks with no Exclude running.
func (r *Run) Include(s *Store, trusted func() bool) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	if !trusted() {
		return false
	}
	r.mu.Lock()
	l := r.labelFor(s)
	r.mu.Unlock()
	// The device may hang, and that must not hold up the others.
	if s.excluded = false; r.write(s, l) != nil {
		return false
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	r.labels[s] = l
	return true
}

// End labels a store as stopped cleanly. All that it holds must be on the medium, and no
// Exclude may follow.
func (r *Run) End(s *Store, lastCAS uint64, flushAt uint32) error {
	r.mu.Lock()
	l, ok := r.labels[s]
	r.mu.Unlock()
	if !ok || l.State == tierfile.Unkept {
		return nil
	}
	l.Geometry, l.State, l.CAS, l.FlushAt = s.Geometry, tierfile.Stopped, lastCAS, flushAt
	l.Time, l.BootTime = r.alive.Load(), r.bootTime()
	return r.write(s, l)
}
