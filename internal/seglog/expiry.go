package seglog

import "math/bits"

// expiries sums up when a segment's records die, so that it can be searched for
// dead ones only when that pays. Records are grouped by the logarithm of their
// lifetime, and a group is due when its last member has died.
type expiries [24]struct {
	last  uint32
	bytes uint32
}

func (e *expiries) add(expiry uint32, size int, now uint32) {
	if expiry == 0 {
		return
	}
	group := &e[min(bits.Len32(max(expiry, now)-now), len(e)-1)]
	group.last = max(group.last, expiry)
	group.bytes += uint32(size)
}

func (e *expiries) due(now uint32) (bytes int64) {
	for _, group := range e {
		if group.last <= now {
			bytes += int64(group.bytes)
		}
	}
	return bytes
}

func (e *expiries) forget(now uint32) {
	for i := range e {
		if e[i].last <= now {
			e[i].bytes = 0
		}
	}
}

// Expiring returns up to limit segments that hold dead records, which the caller
// should Scan for. To bound the reading, only one of them may have less than an
// eighth of its bytes to give back.
func (l *Log) Expiring(now uint32, limit int) (segments []int) {
	l.mu.Lock()
	defer l.mu.Unlock()
	tookMeagre := false
	for n := 0; n < len(l.segments) && len(segments) < limit; n++ {
		s := &l.segments[n]
		due := s.expiries.due(now)
		meagre := due*8 < s.written.Load()
		if due == 0 || s.writers.Load() > 0 || meagre && tookMeagre {
			continue
		}
		tookMeagre = tookMeagre || meagre
		s.expiries.forget(now)
		segments = append(segments, n)
	}
	return segments
}
