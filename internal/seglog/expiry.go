package seglog

import (
	"cmp"
	"container/heap"
	"math"
	"math/bits"
	"slices"
)

// expiries sums up when a segment's records die, so that it can be searched for
// dead ones only when that pays. Records are grouped by the logarithm of their
// lifetime, and a group is due when its last member has died.
type expiries [8]expiryGroup

type expiryGroup struct{ last, bytes uint32 }

const never = math.MaxUint32

// add takes the group of the record's lifetime, or else a new one, or else the nearest.
func (e *expiries) add(expiry uint32, size int, now uint32) {
	if expiry == 0 {
		return
	}
	scale := func(time uint32) int { return 2 * bits.Len32(max(time, now)-now) }
	nearest, least := 0, math.MaxInt
	for i := 0; i < len(e) && least > 0; i++ {
		distance := 1
		if e[i].bytes > 0 {
			distance = max(scale(e[i].last)-scale(expiry), scale(expiry)-scale(e[i].last))
		}
		if distance < least {
			nearest, least = i, distance
		}
	}
	e[nearest] = expiryGroup{max(e[nearest].last, expiry), e[nearest].bytes + uint32(size)}
}

// dueAt returns when more than some bytes are dead.
func (e expiries) dueAt(bytes int64) uint32 {
	slices.SortFunc(e[:], func(a, b expiryGroup) int { return cmp.Compare(a.last, b.last) })
	for _, group := range e {
		if bytes -= int64(group.bytes); bytes < 0 {
			return group.last
		}
	}
	return never
}

func (e *expiries) forget(now uint32) {
	for i := range e {
		if e[i].last <= now {
			e[i] = expiryGroup{}
		}
	}
}

// Sealed segments wait in two timetables.
const (
	ripe   = iota // for an eighth of their bytes to be dead
	meagre        // for any
	timetables
)

func (s *segment) dueAt(kind int) uint32 {
	if kind == ripe {
		return s.expiries.dueAt(int64(s.written.Load()) / 8)
	}
	return s.expiries.dueAt(0)
}

// A timetable is a heap. A segment knows its place in it, plus one.
type timetable struct {
	segments []segment
	kind     int
	entries  []appointment
}

type appointment struct {
	at      uint32
	segment int32
}

func (t *timetable) Len() int           { return len(t.entries) }
func (t *timetable) Less(i, j int) bool { return t.entries[i].at < t.entries[j].at }

func (t *timetable) Swap(i, j int) {
	t.entries[i], t.entries[j] = t.entries[j], t.entries[i]
	t.segments[t.entries[i].segment].places[t.kind] = int32(i + 1)
	t.segments[t.entries[j].segment].places[t.kind] = int32(j + 1)
}

func (t *timetable) Push(entry any) {
	a, _ := entry.(appointment)
	t.entries = append(t.entries, a)
	t.segments[a.segment].places[t.kind] = int32(len(t.entries))
}

func (t *timetable) Pop() any {
	last := len(t.entries) - 1
	t.segments[t.entries[last].segment].places[t.kind] = 0
	t.entries = t.entries[:last]
	return nil
}

// schedule follows a change of a segment's expiries.
func (l *Log) schedule(n int) {
	s := &l.segments[n]
	for kind := range l.timetables {
		if place := s.places[kind]; place != 0 {
			heap.Remove(&l.timetables[kind], int(place-1))
		}
		if at := s.dueAt(kind); s.isSealed && at != never {
			heap.Push(&l.timetables[kind], appointment{at, int32(n)})
		}
	}
}

// Expiring claims up to limit segments that hold dead records, which the caller should look for,
// and then Release it. To bound the reading, only one of them may have less than an eighth of its
// bytes to give back.
func (l *Log) Expiring(now uint32, limit int) (segments []int) {
	claim := func(kind, n int) bool {
		s := &l.segments[n]
		if len(segments) >= limit || s.dueAt(kind) > now || !s.writers.CompareAndSwap(0, 1) {
			return false
		}
		s.expiries.forget(now)
		segments = append(segments, n)
		return true
	}
	for kind := range l.timetables {
		if kind == meagre {
			limit = min(limit, len(segments)+1)
		}
		l.mu.Lock()
		for t := &l.timetables[kind]; len(t.entries) > 0 && claim(kind, int(t.entries[0].segment)); {
			l.schedule(int(t.entries[0].segment))
		}
		l.now = now
		l.mu.Unlock()
		for i := range l.lanes {
			lane := l.lockLane(i)
			for stream := range lane.streams {
				if n := lane.streams[stream].open; n != none {
					claim(kind, n)
				}
			}
			lane.mu.Unlock()
		}
	}
	return segments
}
