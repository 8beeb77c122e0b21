package seglog

import (
	"iter"
	"runtime"
)

// A log may have millions of segments, so nothing walks them all. A sealed one is in two
// queues: by when it was sealed, and by the grade of its live share. A free one is in a queue of its own.
//
// Event loops lower a live share with no lock held. When that crosses into another grade they
// push the segment onto a stack, and the reclaimer refiles it before it chooses.
const (
	grades = 33 // the lowest is for segments with nothing live
	// sampled is how many of a grade's segments are compared. They have been in it the longest.
	sampled = 8
)

// An order is one of a segment's two places in queues.
type order uint8

const (
	byAge order = iota // also while it is free
	byGrade
	orders
)

// Links and queues hold a segment's number plus one, so that zero is none.
type link struct{ previous, next int32 }

type queue struct {
	first, last int32
	length      int
}

// queues are guarded by Log.mu.
type queues struct {
	freed     queue
	inherited queue // by age, of the segments of earlier runs
	written   queue // by age
	promoted  queue // the same, for segments that are mostly copies from below
	graded    [grades]queue
}

func (l *Log) push(q *queue, o order, n int) {
	l.segments[n].links[o] = link{previous: q.last}
	if q.last == 0 {
		q.first = int32(n + 1)
	} else {
		l.segments[q.last-1].links[o].next = int32(n + 1)
	}
	q.last = int32(n + 1)
	q.length++
}

func (l *Log) unlink(q *queue, o order, n int) {
	k := l.segments[n].links[o]
	if k.previous == 0 {
		q.first = k.next
	} else {
		l.segments[k.previous-1].links[o].next = k.next
	}
	if k.next == 0 {
		q.last = k.previous
	} else {
		l.segments[k.next-1].links[o].previous = k.previous
	}
	q.length--
}

// front iterates over the first segments of a queue that may be reclaimed.
func (l *Log) front(q *queue, o order, most int) iter.Seq[int] {
	return func(yield func(int) bool) {
		for n, left := int(q.first)-1, most; n != none && left > 0; n = int(l.segments[n].links[o].next) - 1 {
			if l.segments[n].writers.Load() > 0 {
				continue
			}
			if left--; !yield(n) {
				return
			}
		}
	}
}

// takeFree returns the segment that has been free the longest.
func (l *Log) takeFree() int {
	l.free.Add(-1)
	if n := int(l.totals.reached.Load()); n < len(l.segments) {
		l.totals.reached.Add(1)
		return n
	}
	n := int(l.queues.freed.first) - 1
	l.unlink(&l.queues.freed, byAge, n)
	return n
}

func (l *Log) putFree(n int) {
	l.push(&l.queues.freed, byAge, n)
	l.free.Add(1)
}

func (l *Log) ageQueueOf(s *segment) *queue {
	if s.sequence.Load() <= l.resumedAt {
		return &l.queues.inherited
	}
	if s.promotedBytes*2 > int64(s.written.Load()) {
		return &l.queues.promoted
	}
	return &l.queues.written
}

func (s *segment) gradeOf(live int64) uint8 {
	weight := max(1, s.weight.Load())
	return uint8((min(live, weight)*(grades-1) + weight - 1) / weight)
}

// file enters a segment that has been sealed.
func (l *Log) file(n int) {
	s := &l.segments[n]
	s.isSealed, s.grade = true, s.gradeOf(s.live.Load())
	l.push(l.ageQueueOf(s), byAge, n)
	l.push(&l.queues.graded[s.grade], byGrade, n)
	l.foldAmendments(s)
	l.schedule(n)
}

func (l *Log) unfile(n int) {
	s := &l.segments[n]
	s.isSealed = false
	l.unlink(l.ageQueueOf(s), byAge, n)
	l.unlink(&l.queues.graded[s.grade], byGrade, n)
	l.schedule(n)
}

// noteChange has a segment refiled. It takes no lock. The stack has one taker, and a segment is
// on it at most once, so a swap cannot mistake one state for another.
func (l *Log) noteChange(n int) {
	s := &l.segments[n]
	if s.isChanged.Swap(true) {
		return
	}
	for s.nextChanged = l.changed.Load(); !l.changed.CompareAndSwap(s.nextChanged, int32(n+1)); {
		s.nextChanged = l.changed.Load()
	}
}

// refile brings the grades up to date. After a flush that is all of them, so it lets go of the
// lock in between.
func (l *Log) refile() {
	const batch = 1024
	for done := 1; ; done++ {
		top := l.changed.Load()
		if top == 0 {
			return
		}
		n, s := int(top-1), &l.segments[top-1]
		if !l.changed.CompareAndSwap(top, s.nextChanged) {
			continue
		}
		s.isChanged.Store(false)
		if grade := s.gradeOf(s.live.Load()); s.isSealed && grade != s.grade {
			l.unlink(&l.queues.graded[s.grade], byGrade, n)
			l.push(&l.queues.graded[grade], byGrade, n)
			s.grade = grade
		}
		if s.isSealed && l.foldAmendments(s) {
			l.schedule(n)
		}
		if done%batch == 0 {
			l.mu.Unlock()
			runtime.Gosched()
			l.mu.Lock()
		}
	}
}
