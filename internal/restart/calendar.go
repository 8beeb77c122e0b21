package restart

import (
	"fmt"
	"time"
)

// maxLead is how far the cache's calendar may be set ahead of the system's clock, so as not to
// go back. That much is no more than a running server ignores when the clock is corrected.
const maxLead = time.Minute

// judgeTimes settles the calendar and the delayed flush, and says why nothing may be kept, if
// that is so.
func (r *Run) judgeTimes() (verdict string) {
	c := r.conditions
	var alive uint32
	for _, s := range r.stores {
		if !s.Kept {
			continue
		}
		alive, r.clockStep = max(alive, s.alive), max(r.clockStep, r.earliestNow(s).Sub(c.Clock.Time()))
		if s.flushAt != 0 && (r.FlushAt == 0 || s.flushAt < r.FlushAt) {
			r.FlushAt = s.flushAt
		}
	}
	// Expiries cannot be compared with a clock that has gone back by much.
	if r.DropMortals = r.clockStep > maxLead; !r.DropMortals {
		c.Clock.Skip(r.clockStep)
	}

	now := c.Clock.Unix()
	if alive == 0 || alive > now {
		alive = now
	}
	switch r.alive.Store(alive); {
	case r.FlushAt != 0 && r.FlushAt <= now:
		verdict = "a delayed flush_all has come due"
	case r.FlushAt != 0 && r.DropMortals:
		verdict = "the clock has gone back, so a delayed flush_all may have come due"
	case c.MaxDowntime > 0 && r.DropMortals:
		verdict = "the clock has gone back, so max_downtime cannot be checked"
	default:
		verdict = r.Overdue()
	}
	if verdict != "" {
		r.FlushAt = 0
		r.alive.Store(now)
	}
	return verdict
}

// earliestNow returns the least that the time can be, by the calendar of a store's expiries.
// While the machine stays up, its uptime tells exactly.
func (r *Run) earliestNow(s *Store) time.Time {
	l, earliest := s.File.Found, time.Unix(int64(s.alive), 0)
	if counted := time.Unix(0, l.BootTime).Add(r.conditions.Uptime()); r.isThisBoot(l) && counted.After(earliest) {
		return counted
	}
	return earliest
}

// bootTime returns when the machine started, by this run's calendar.
func (r *Run) bootTime() int64 {
	return r.conditions.Clock.Time().Add(-r.conditions.Uptime()).UnixNano()
}

// Overdue says why the items are too old to serve, if no client has been served for longer
// than max_downtime. A start that fails serves none, and so does not count.
func (r *Run) Overdue() (verdict string) {
	c := r.conditions
	if downtime := time.Duration(int64(c.Clock.Unix())-int64(r.alive.Load())) * time.Second; c.MaxDowntime > 0 && downtime > c.MaxDowntime {
		return fmt.Sprintf("the server was down for %v, which is over max_downtime", downtime)
	}
	return ""
}

// NoteAlive says that clients are being served now, and returns the Unix time.
func (r *Run) NoteAlive() uint32 {
	now := r.conditions.Clock.Unix()
	r.alive.Store(now)
	return now
}
