// Package restart decides what a start may keep of the files that it finds, and leaves
// in their labels what the next start needs to decide the same.
//
// Each start is a run, numbered by its time and above all before it. A file is current
// if it took part in the latest run that any file knows of, and that run has left it
// whole: it stopped cleanly, or the machine has stayed up, so that the page cache has
// all that the process wrote. A file that sat a run out has missed its invalidations.
// A run says so in that file too, if it can reach it, in case the others are lost.
package restart

import (
	"fmt"
	"log/slog"
	"time"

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

	verdict string // why it is not kept, unless it was blank
}

func (s *Store) isMemoryFile() bool { return s.Geometry.Segments == 0 }

// Conditions are what a start is judged under.
type Conditions struct {
	Warm        bool
	MaxDowntime time.Duration // 0 is none
	Boot        BootID
	Now         time.Time
	MapDAX      func(*tierfile.File, int) (tierfile.Mapping, error)
}

// Plan judges the stores, and returns the run that they are about to begin.
func Plan(stores []*Store, c Conditions) *Run {
	r := &Run{stores: stores, conditions: c}
	var latest tierfile.History
	for _, s := range stores {
		if l := s.File.Found; l != nil {
			r.number, r.FirstCAS = max(r.number, l.Run, l.NextRun), max(r.FirstCAS, casAfter(l.History, c.Now))
			if l.Run > latest.Run {
				latest, r.lastPaths = l.History, l.Paths
			}
		}
	}

	var alive uint32
	r.last = latest.Run
	r.absent = int(latest.Files)
	for _, s := range stores {
		if l := s.File.Found; l != nil && l.Run != 0 && (l.Run == latest.Run || l.NextRun == latest.Run) {
			r.absent--
		}
		if s.verdict = s.judge(latest.Run, c); s.Kept {
			lastAlive, flushAt := s.times()
			if alive = max(alive, lastAlive); flushAt != 0 && (r.FlushAt == 0 || flushAt < r.FlushAt) {
				r.FlushAt = flushAt
			}
		}
	}
	verdict := r.judgeTimes(time.Unix(int64(alive), 0))
	for _, s := range stores {
		if s.Kept && verdict != "" {
			s.Kept, s.verdict = false, verdict
		}
		if !s.Kept {
			s.useGeometry(s.File.Plan(), c.Warm)
		}
	}
	return r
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
func (s *Store) judge(latest uint64, c Conditions) (verdict string) {
	l := s.File.Found
	switch {
	case s.File.Damaged:
		return "its label is damaged"
	case l == nil || l.Run == 0:
		return ""
	case !c.Warm:
		return "restart is cold"
	case l.Run != latest && l.NextRun != latest:
		return "the server has run without it since"
	case l.State == tierfile.Unkept:
		return "the server has run cold, or without it, or could not write to it"
	case l.State == tierfile.Running && l.Geometry.Segments == 0:
		return "the server did not stop cleanly"
	case l.State == tierfile.Running && (l.Boot != c.Boot || c.Boot == BootID{}):
		return "the machine went down while the server ran, so invalidations may have been lost"
	case l.State == tierfile.Running && s.File.DAXAlignment == 0 && s.File.Sync() != nil:
		return "its device has lost writes"
	}
	g, ok := s.File.Refit()
	if !ok {
		return "it has become too small for its segments, or was used for something else"
	}
	if s.useGeometry(g, true); s.Ledger != nil {
		for _, m := range []ledger.Mark{ledger.Floor, ledger.FlushAt} {
			if _, ok := s.Ledger.Mark(m); !ok {
				return "its record of flushes is damaged"
			}
		}
	}
	s.Kept = true
	return ""
}

// times returns when a kept store last knew the server to be alive, and its delayed flush.
func (s *Store) times() (alive, flushAt uint32) {
	l := s.File.Found
	if s.Ledger == nil {
		return l.Time, l.FlushAt
	}
	heartbeat, _ := s.Ledger.Mark(ledger.Heartbeat)
	at, _ := s.Ledger.Mark(ledger.FlushAt)
	return max(l.Time, uint32(heartbeat)), uint32(at)
}

// judgeTimes says why nothing may be kept, if that is so.
func (r *Run) judgeTimes(alive time.Time) (verdict string) {
	c := r.conditions
	downtime := c.Now.Truncate(time.Second).Sub(alive)
	switch {
	case r.FlushAt != 0 && int64(r.FlushAt) <= c.Now.Unix():
		verdict = "a delayed flush_all has come due"
	case c.MaxDowntime > 0 && downtime > c.MaxDowntime:
		verdict = fmt.Sprintf("the server was down for %v, which is over max_downtime", downtime)
	case c.MaxDowntime > 0 && downtime < -time.Minute:
		verdict = "the clock has gone back, so max_downtime cannot be checked"
	default:
		return ""
	}
	r.FlushAt = 0
	return verdict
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
		case !s.Kept || s.isMemoryFile():
		case s.Geometry.Segments < found.Geometry.Segments:
			log.Warn("the tier has shrunk: the items in its last segments are dropped", "segments", found.Geometry.Segments-s.Geometry.Segments)
		case s.File.FoundSize < found.Geometry.Start+int64(found.Geometry.Segments)*int64(found.Geometry.SegmentSize):
			log.Warn("the file has been truncated: the items in its missing end are dropped", "bytes_left", s.File.FoundSize)
		}
	}
	if r.absent > 0 && r.conditions.Warm {
		slog.Warn("files of the last run are missing or unreadable: the items that only they held are dropped", "files", r.absent)
	}
}
