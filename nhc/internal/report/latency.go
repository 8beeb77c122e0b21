package report

import (
	"sync"

	"nhcd/nhc/internal/scheduler"
)

// recentLatency is a tier's mean over the last second or two in which it was read.
type recentLatency struct {
	mu           sync.Mutex
	older, newer struct{ count, nanoseconds uint64 }
}

func (r *recentLatency) advance(total scheduler.Histogram) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if total.Count != r.newer.count {
		r.older = r.newer
		r.newer.count, r.newer.nanoseconds = total.Count, total.Nanoseconds
	}
}

func (r *recentLatency) microseconds(total scheduler.Histogram) float64 {
	r.mu.Lock()
	defer r.mu.Unlock()
	return float64(total.Nanoseconds-r.older.nanoseconds) / float64(max(1, total.Count-r.older.count)) / 1e3
}
