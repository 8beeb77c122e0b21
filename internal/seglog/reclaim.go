package seglog

import (
	"cmp"
	"slices"

	"nhcd/internal/tier"
)

// Low signals when free segments are running out, and Choose has work.
func (l *Log) Low() <-chan struct{} { return l.low }

// Prod has Low signal, for a reclaimer that has let a signal pass.
func (l *Log) Prod() {
	select {
	case l.low <- struct{}{}:
	default:
	}
}

// IsLow reports whether they are.
func (l *Log) IsLow() bool {
	// Reclaiming one segment ahead keeps writers from waiting, where the tier can
	// spare it.
	const enoughToSpareOne = 48
	free, lanes := int(l.free.Load()), len(l.lanes)
	return free <= lanes || free <= 2*lanes && len(l.segments) >= enoughToSpareOne
}

func (l *Log) signalLow() {
	if l.IsLow() {
		l.Prod()
	}
}

// Cornered reports whether a lane has nowhere to write at all, not even what is Kept.
// A crash in the middle of reclaiming can leave it so.
func (l *Log) Cornered(laneNumber int) bool {
	lane := l.lockLane(laneNumber)
	defer lane.mu.Unlock()
	st := l.streamOf(lane, tier.Kept)
	return l.free.Load() == 0 && st.open == none && st.next == none
}

// Live reports whether a segment has records that have not been invalidated.
func (l *Log) Live(n int) bool { return l.segments[n].live.Load() > 0 }

// LiveShare returns how much of what was written to a segment is still live.
func (l *Log) LiveShare(n int) float64 {
	return float64(l.segments[n].live.Load()) / float64(max(1, l.segments[n].weight.Load()))
}

// Pinned reports whether a segment has reads in flight.
func (l *Log) Pinned(n int) bool { return l.segments[n].readers.Load() > 0 }

// ClaimAll claims the sealed segments for good, and iterates over them from the newest on. It is for
// the end of a log's life.
func (l *Log) ClaimAll(yield func(n int) bool) {
	var sealed []int
	l.mu.Lock()
	for n := range int(l.totals.reached.Load()) {
		if s := &l.segments[n]; s.isSealed && s.writers.CompareAndSwap(0, 1) {
			sealed = append(sealed, n)
		}
	}
	l.mu.Unlock()
	slices.SortFunc(sealed, func(a, b int) int { return cmp.Compare(l.SequenceOf(b), l.SequenceOf(a)) })
	slices.Values(sealed)(yield)
}

// Release gives up the claim on a segment.
func (l *Log) Release(n int) { l.segments[n].writers.Add(-1) }

// Free makes a segment that has been claimed available again. None of its records may be in the
// index, or Pinned.
func (l *Log) Free(n int) {
	if l.ledger != nil {
		l.Checkpoint()
		_ = l.ledger.Void(n) // then a start finds that nothing in it is live
	}
	s := &l.segments[n]
	l.mu.Lock()
	defer l.mu.Unlock()
	if s.isSealed {
		l.unfile(n)
	}
	l.grow(n, int64(headerSize-s.written.Load()), -s.weight.Load())
	l.totals.used.Add(-1)
	s.sequence.Store(0)
	s.written.Store(0)
	s.isAmended.Store(false)
	s.amendedBytes.Store(0)
	s.promotedBytes, s.expiries = 0, expiries{}
	l.Release(n)
	l.putFree(n)
}
