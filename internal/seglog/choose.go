package seglog

import "math"

// CheapShare is the live share up to which a segment is rewritten even in a full log.
const CheapShare = 0.25

// Limits say when a log counts as full.
type Limits struct {
	// Full is the live share above which it does.
	Full float64
	// Roomy is for a device that wears, and may be 0. Once such a log has overflowed, it is
	// probably offered more than it can hold, and items would leave however much were
	// rewritten. So it stays full until deletes or expiry have made room, or it has been
	// below Roomy for some laps; and for more laps each time that this proves wrong.
	Roomy float64
	// Promoted, if not 0, is the share of the segments beyond which those of promoted records are
	// reclaimed first. Their copies are then expected to be dropped, and the other records kept.
	Promoted float64
}

const firstLaps, mostLaps = 4, 64

// fullness is guarded by Log.mu.
type fullness struct {
	laps    int64 // to wait below Roomy
	aboveAt int64 // Log.written when the share was last above it
	// held is the most that has been live, less what was evicted since. An overwrite leaves
	// as much live as it found, so only deletes and expiry take the log far below it.
	held int64
}

// Full reports what the last Assess or Choose found.
func (l *Log) Full() bool { return l.full.Load() }

// HasRoom reports whether more can be appended before a record has to leave, given Limits.Full.
func (l *Log) HasRoom(full float64) bool {
	if int(l.free.Load()) > 2*len(l.lanes)+1 {
		return true
	}
	live, _, weight := l.totals.sum()
	return !l.Full() && float64(live) <= full*float64(weight)
}

// LiveShareOfAll returns how much of the whole log is live, the free segments counted in. It takes no lock.
func (l *Log) LiveShareOfAll() float64 {
	return float64(l.Usage().Bytes) / float64(max(1, len(l.segments)-2*len(l.lanes)-1)*l.geometry.Capacity())
}

// Assess brings Full up to date.
func (l *Log) Assess(limits Limits) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.assess(limits)
}

func (l *Log) assess(limits Limits) {
	l.refile()
	live, _, weight := l.totals.sum()
	for s := range l.streams {
		if n := s.open; n != none {
			live, weight = live-l.segments[n].live.Load(), weight-l.segments[n].weight.Load()
		}
	}
	f, share := &l.fullness, float64(live)/float64(max(1, weight))
	if share > limits.Roomy {
		f.aboveAt = l.Written()
	}
	// Live records also pass through the open segments, where they are not counted.
	shrunk := f.held-live > max(weight/8, int64(2*len(l.lanes)*l.geometry.SegmentSize))
	if f.held = max(f.held, live); !l.Full() {
		f.held = live
	}
	switch {
	case share > limits.Full:
		if l.IsLow() && !l.full.Swap(true) {
			f.laps = min(max(4*f.laps, firstLaps), mostLaps)
		}
	case limits.Roomy == 0 || share <= CheapShare || shrunk:
		l.full.Store(false)
		f.laps = 0
	case l.Written()-f.aboveAt > f.laps*int64(len(l.segments))*int64(l.geometry.SegmentSize):
		l.full.Store(false)
	}
}

// Choose claims the segment to reclaim next, if free ones are running out. With evict set the
// records in it should leave, and otherwise they should be kept. The caller must Free or Release it,
// and then call EndChoice.
func (l *Log) Choose(limits Limits) (n int, evict, ok bool) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if n, evict, ok = l.choose(limits); ok {
		l.segments[n].writers.Add(1)
		l.chosen++
	}
	return n, evict, ok
}

// Requeue is for a segment that was chosen for eviction, and is to stay as it is for another lap.
func (l *Log) Requeue(n int) {
	l.mu.Lock()
	defer l.mu.Unlock()
	s := &l.segments[n]
	l.unlink(l.ageQueueOf(s), byAge, n)
	l.push(l.ageQueueOf(s), byAge, n)
	l.fullness.held += s.live.Load()
}

// EndChoice lets another be made.
func (l *Log) EndChoice() {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.chosen--
}

func (l *Log) choose(limits Limits) (n int, evict, ok bool) {
	if !l.IsLow() {
		return 0, false, false
	}
	l.assess(limits)
	emptiest := l.emptiest()
	switch {
	case emptiest == none || l.chosen >= max(1, int(l.free.Load())): // each may need a free segment
		return 0, false, false
	case l.LiveShare(emptiest) <= CheapShare:
		return emptiest, false, true
	case limits.Promoted > 0 && float64(l.queues.promoted.length) > limits.Promoted*float64(len(l.segments)) && l.oldest(&l.queues.promoted) != none:
		return l.oldest(&l.queues.promoted), false, true
	case l.Full():
		if n = l.chooseOld(); n == none {
			return 0, false, false
		}
		l.fullness.held -= l.segments[n].live.Load()
		return n, true, true
	case limits.Roomy == 0:
		return emptiest, false, true
	default:
		return l.best(l.queues.graded[:], l.benefit), false, true
	}
}

func (l *Log) emptiest() int {
	n := none
	for grade := 0; grade < grades && n == none; grade++ {
		n = l.best(l.queues.graded[grade:grade+1], func(n int) float64 { return -l.LiveShare(n) })
	}
	return n
}

func (l *Log) best(graded []queue, score func(n int) float64) int {
	best, highest := none, math.Inf(-1)
	for i := range graded {
		for n := range l.front(&graded[i], byGrade, sampled) {
			if s := score(n); s > highest {
				best, highest = n, s
			}
		}
	}
	return best
}

// benefit is the space that rewriting a segment wins for each byte written, weighted by
// its age, as in LFS (Rosenblum and Ousterhout): a young segment is still emptying itself.
func (l *Log) benefit(n int) float64 {
	const oldest = 16 // laps; a restart skips sequence numbers
	age, share := min(l.sequence.Load()-l.segments[n].sequence.Load(), uint64(oldest*len(l.segments))), l.LiveShare(n)
	return (1 - share) / share * math.Sqrt(float64(age+1))
}

// chooseOld returns the oldest segment, or the oldest of promoted records while those
// have more than their half of the log. The others still age: by as much as is Kept,
// which shows that the promoted records are being read, and slowly in any case.
func (l *Log) chooseOld() int {
	const agingPace = 32
	q := &l.queues
	written, promoted := l.oldest(&q.inherited), l.oldest(&q.promoted)
	if written == none && l.unrecovered > 0 {
		return none // older ones are about to be recovered
	} else if written == none {
		written = l.oldest(&q.written)
	}
	size := int64(l.geometry.SegmentSize)
	if aging := l.aging.Add(size / agingPace); promoted != none && q.promoted.length > q.written.length+q.inherited.length+l.unrecovered && aging < size {
		return promoted
	}
	if l.aging.Store(0); written == none || promoted != none && l.segments[promoted].sequence.Load() < l.segments[written].sequence.Load() {
		return promoted
	}
	return written
}

func (l *Log) oldest(q *queue) int {
	for n := range l.front(q, byAge, 1) {
		return n
	}
	return none
}
