// Package report turns the cache's counters into the rows of stats. It changes nothing, and
// holds no lock of the cache for longer than it takes to read a few totals.
package report

import (
	"context"
	"sync/atomic"
	"time"

	"nhcd/internal/tier"
	"nhcd/internal/wait"
	"nhcd/nhc/internal/catalog"
	"nhcd/nhc/internal/count"
	"nhcd/nhc/internal/routing"
)

// A Report is safe for concurrent use.
type Report struct {
	catalog        *catalog.Catalog
	counts         *count.Sets
	pairs          []*routing.Pair
	recovered      func() int64 // items
	latencies      [tier.Max]recentLatency
	shedShares     [tier.Max]atomic.Uint64 // floats
	driveLatencies []recentLatency
}

// New returns the report on a cache.
func New(c *catalog.Catalog, pairs []*routing.Pair, recovered func() int64) *Report {
	return &Report{catalog: c, counts: &c.Counts, pairs: pairs, recovered: recovered, driveLatencies: make([]recentLatency, len(c.Drives))}
}

// Run keeps the figures that are about the last seconds up to date.
func (r *Report) Run(ctx context.Context) {
	var writes [tier.Max]writeTotals
	for wait.Sleep(ctx, time.Second) {
		r.advanceWrites(&writes)
		for t := range r.catalog.Tiers {
			r.latencies[t].advance(r.counts.Traffic(t).Latency)
		}
		for i, d := range r.catalog.Drives {
			r.driveLatencies[i].advance(r.driveLatency(d))
		}
	}
}
