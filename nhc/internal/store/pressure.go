package store

import (
	"sync/atomic"
	"time"
)

// pressure is the recent history of the writes that a store has been too busy for.
type pressure struct {
	copiedAt         atomic.Int64 // when it last took a write that was optional
	refusedAt, since atomic.Int64 // the last, and the first since there were none for a while
}

// calmAfter is how long it takes for pressure to be forgotten.
const calmAfter = time.Second

func (p *pressure) noteRefusal(now time.Duration) {
	if last := time.Duration(p.refusedAt.Swap(int64(now))); last == 0 || now-last > calmAfter {
		p.since.Store(int64(now))
	}
}

// BusyFor returns for how long the store has been keeping writers waiting, on and off, or 0.
func (p *pressure) BusyFor(now time.Duration) time.Duration {
	if last := time.Duration(p.refusedAt.Load()); last == 0 || now-last > calmAfter {
		return 0
	}
	return max(1, now-time.Duration(p.since.Load()))
}

// IsOverloaded reports whether the writes that must be made are more than the store keeps up with.
// That does not show while optional ones have lately had their part in it.
func (p *pressure) IsOverloaded(now time.Duration) bool {
	const moment = 20 * time.Millisecond
	copiedAt := time.Duration(p.copiedAt.Load())
	return p.BusyFor(now) >= moment && (copiedAt == 0 || now-copiedAt > calmAfter)
}
