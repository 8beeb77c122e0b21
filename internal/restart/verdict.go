// Package restart decides what a start may keep of the files that it finds, and leaves
// in their labels and stamps what the next start needs to decide the same.
//
// Each start is a run, numbered by its time and above all before it. A file is current
// if it took part in the latest run that anything knows of, and that run has left it
// whole: it stopped cleanly, or the page cache that it wrote to is still there. A file that
// sat a run out has missed its invalidations. What cannot be shown to be current is dropped.
//
//	verdict.go   judges each file
//	absent.go    the files of the last run that this one lacks, or has copies of
//	calendar.go  downtime, delayed flushes, and clocks that have gone back
//	run.go       labels the files from the start of a run to its end
//
// Package nhc calls it. Lock order: a Store, then its Run.
package restart

import (
	"log/slog"
	"math/rand/v2"
	"sync"
	"time"

	"nhcd/internal/clock"
	"nhcd/internal/ledger"
	"nhcd/internal/tier"
	"nhcd/internal/tierfile"
)

// A Store is a file that a run uses: a tier's, or the memory file.
type Store struct {
	Name string
	File *tierfile.File

	// These are set by Plan.
	Geometry tier.Geometry
	Ledger   *ledger.Ledger // nil in a cold run, and for the memory file
	Kept     bool
	Floor    uint64 // the ledger's, if it is kept
	Changes  int    // the length of its list of changes; the same
	// Doubtful are the sequence numbers, above one and up to the other, of segments that must be dropped
	// as their list of changes is of no use.
	Doubtful [2]uint64
	// Format1Until is for the label. Whoever resumes a file of format 1 sets it, before Begin.
	Format1Until uint64

	verdict        string // why it is not kept, unless it was blank
	alive, flushAt uint32 // as a kept store has them

	mu       sync.Mutex
	excluded bool
}

func (s *Store) isMemoryFile() bool { return s.Geometry.Segments == 0 }

// Conditions are what a start is judged under.
type Conditions struct {
	Warm        bool
	MaxDowntime time.Duration // 0 is none
	Boot        BootID
	Uptime      func() time.Duration // of the machine
	Clock       *clock.Clock
	Absent      tierfile.Spec // how to open a file that is not a Store, but for its path
}

// Plan judges the stores, and returns the run that they are about to begin. It may move the
// clock forward a little.
func Plan(stores []*Store, c Conditions) *Run {
	r := &Run{stores: stores, conditions: c, Seed: rand.Uint64()}
	var latest tierfile.Label
	for _, s := range stores {
		if l := s.File.Found; l != nil {
			r.number, r.FirstCAS = max(r.number, l.NextRun), max(r.FirstCAS, casAfter(l.History, c.Clock.Time()))
			if l.Run > latest.Run {
				latest = *l
			}
		}
		r.last = max(r.last, s.File.FoundStamp.Run)
	}
	r.findAbsent(latest)
	r.last = max(r.last, latest.Run)
	r.number = max(r.number, r.last)

	for _, s := range stores {
		s.verdict = r.judge(s)
	}
	r.settleSeed()
	verdict := r.judgeTimes()
	for _, s := range stores {
		if !s.Kept {
			r.Drop(s, s.verdict)
		} else if verdict != "" {
			r.Drop(s, verdict)
		}
	}
	return r
}

// Drop has a store that Plan has kept start empty after all. It comes before Begin.
func (r *Run) Drop(s *Store, verdict string) {
	s.Kept, s.verdict, s.Changes, s.Format1Until = false, verdict, 0, 0
	s.useGeometry(s.File.Plan(), r.conditions.Warm)
}

// settleSeed takes the seed of the stores that are kept, as their summaries hold hashes.
func (r *Run) settleSeed() {
	settled := false
	for _, s := range r.stores {
		switch l := s.File.Found; {
		case !s.Kept || l.IsFormat1:
		case !settled:
			r.Seed, settled = l.Seed, true
		case l.Seed != r.Seed:
			s.Kept, s.verdict = false, "it has belonged to another cache"
		}
	}
}

// casAfter returns a CAS above all that a run has given out. After a crash that is a
// bound: 2^27 a second since it began, and over two hours' worth in any case.
func casAfter(h tierfile.History, now time.Time) uint64 {
	if h.State != tierfile.Running {
		return h.CAS
	}
	return h.CAS + uint64(max(now.Unix()-int64(h.Time)+1, 1<<13))<<27
}

func (s *Store) useGeometry(g tier.Geometry, warm bool) {
	if s.Geometry, s.Ledger = g, nil; warm && !s.isMemoryFile() {
		s.Ledger = ledger.New(s.File.Memory, g)
	}
}

// judge sets Kept, or says why not.
func (r *Run) judge(s *Store) (verdict string) {
	l, stamp := s.File.Found, s.File.FoundStamp
	switch {
	case s.File.Damaged:
		return "its label is damaged"
	case l == nil || l.Run == 0:
		return ""
	case !r.conditions.Warm:
		return "restart is cold"
	case l.Run != r.last && l.NextRun != r.last:
		return "the server has run without it since, or it is an older copy"
	case l.State == tierfile.Unkept || stamp.Run >= l.Run && stamp.State == tierfile.Unkept:
		return "the server has run cold, or without it, or could not write to it"
	case l.State == tierfile.Running && stamp.Run >= l.Run && stamp.State == tierfile.Stopped:
		return "it is a copy from before the server stopped"
	}
	if verdict := r.judgeOrigin(s); verdict != "" {
		return verdict
	}
	if l.State == tierfile.Running {
		if verdict := r.judgeCrash(s); verdict != "" {
			return verdict
		}
	}
	g, ok := s.File.Refit()
	if !ok {
		return "it has become too small for its segments, or was used for something else"
	}
	if s.useGeometry(g, true); !s.readMarks() {
		return "its record of flushes is damaged"
	}
	if err := s.replay(); err != nil {
		return err.Error()
	}
	s.Kept, s.Format1Until = true, l.Format1Until
	return ""
}

// replay finishes what the last run has left undone in the ledger.
func (s *Store) replay() (err error) {
	l := s.File.Found
	if s.Ledger == nil || l.IsFormat1 {
		return nil
	}
	// The journal of a file from format 1 moves with the file's end.
	old, was := s.Geometry, l.Geometry
	old.JournalAt, old.JournalSize, old.ChangesSize = was.JournalAt, was.JournalSize, was.ChangesSize
	if s.Changes, err = s.Ledger.Changes(); err != nil || s.Changes > 0 && old != s.Geometry {
		above, isKnown := s.Ledger.Mark(ledger.UnrecoveredAbove)
		upTo, isKnownToo := s.Ledger.Mark(ledger.UnrecoveredUpTo)
		if s.Changes, s.Doubtful, err = 0, [2]uint64{above, upTo}, nil; !isKnown || !isKnownToo {
			return ledger.ErrChanges
		}
	}
	if err == nil && l.State == tierfile.Running {
		err = ledger.New(s.File.Memory, old).Replay()
	}
	return err
}

// judgeCrash says why a file that was not stopped may lack some of what was written to it.
func (r *Run) judgeCrash(s *Store) (verdict string) {
	switch l := s.File.Found; {
	case l.Geometry.Segments == 0:
		return "the server did not stop cleanly"
	case !r.isThisBoot(l):
		return "the machine went down while the server ran, so invalidations may have been lost"
	case l.Provenance != tierfile.Provenance{} && l.Mount != s.File.Identity.Mount:
		return "the server did not stop cleanly, and the file may have been mounted anew since, which can lose invalidations"
	case s.File.Sync() != nil:
		// The system says so only once, and this start may yet fail.
		_ = r.disown(s.File, *l)
		return "its device has lost writes"
	default:
		return ""
	}
}

func (r *Run) isThisBoot(l *tierfile.Label) bool {
	return l.Boot == r.conditions.Boot && l.Boot != BootID{}
}

// readMarks reads each mark once, so that a passing fault cannot pass for a zero later.
func (s *Store) readMarks() (intact bool) {
	l := s.File.Found
	if s.alive, s.flushAt = l.Time, l.FlushAt; s.Ledger == nil {
		return true
	}
	floor, floorOK := s.Ledger.Mark(ledger.Floor)
	flushAt, flushAtOK := s.Ledger.Mark(ledger.FlushAt)
	heartbeat, _ := s.Ledger.Mark(ledger.Heartbeat)
	s.Floor, s.flushAt, s.alive = floor, uint32(flushAt), max(l.Time, uint32(heartbeat))
	return floorOK && flushAtOK
}

// Log tells the operator what has been dropped, and why.
func (r *Run) Log() {
	for _, s := range r.stores {
		log, found := slog.With("tier", s.Name, "path", s.File.Name()), s.File.Found
		switch {
		case s.verdict != "" && !r.conditions.Warm:
			log.Info("starting cold", "reason", s.verdict)
		case s.verdict != "":
			log.Warn("starting cold: what this file held is dropped", "reason", s.verdict)
		case !s.Kept:
		case s.Doubtful[1] > s.Doubtful[0]:
			log.Warn("what the last recovery had not come to is dropped, as too much has changed meanwhile, or the file has been resized")
		case r.DropMortals:
			log.Warn("the clock has gone back, so the items that have an expiry are dropped", "by", r.clockStep.Round(time.Second))
		case s.isMemoryFile():
		case s.Geometry.Segments < found.Geometry.Segments:
			log.Warn("the tier has shrunk: the items in its last segments are dropped", "segments", found.Geometry.Segments-s.Geometry.Segments)
		case s.File.FoundSize < found.Geometry.End():
			log.Warn("the file has been truncated: the items in its missing end are dropped", "bytes_left", s.File.FoundSize)
		}
		if s.Kept && found.IsFormat1 {
			log.Info("this file is now of format 2, which release 0.1.0 does not open")
		}
	}
	if r.missing > 0 && r.conditions.Warm {
		slog.Warn("files of the last run are missing or unreadable: the items that only they held are dropped", "files", r.missing)
	}
	if r.clockStep >= time.Second && !r.DropMortals {
		slog.Warn("the clock has gone back, so the cache goes on by its own, which is ahead", "by", r.clockStep.Round(time.Second))
	}
}
