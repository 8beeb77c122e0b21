package report

import (
	"math"
	"strconv"
	"sync/atomic"

	"nhcd/internal/stats"
	"nhcd/internal/tier"
	"nhcd/nhc/internal/count"
)

// writeTotals are a tier's arriving writes, and those that were shed.
type writeTotals struct{ arrivals, shed uint64 }

func (r *Report) writeTotalsOf(t int) writeTotals {
	total := r.counts.Of(t)
	// In this order, as a mover counts the arrival first.
	shed := total(func(n *count.Tier) *atomic.Uint64 { return &n.WritesShed })
	return writeTotals{total(func(n *count.Tier) *atomic.Uint64 { return &n.Arrivals }), shed}
}

// advanceWrites measures the share of the last second's writes that each tier has shed.
func (r *Report) advanceWrites(before *[tier.Max]writeTotals) {
	for t := range r.pairs {
		now := r.writeTotalsOf(t)
		share := min(1, float64(now.shed-before[t].shed)/float64(max(1, now.arrivals-before[t].arrivals)))
		before[t] = now
		r.shedShares[t].Store(math.Float64bits(share))
	}
}

func (r *Report) writeStats(t int) (rows stats.Rows) {
	shed := r.pairs[t].Decision().WriteShare
	if shed == 0 || t == 0 {
		shed = math.Float64frombits(r.shedShares[t].Load())
	}
	rows.Add("write_admit", strconv.FormatFloat(1-shed, 'f', 3, 64))
	rows.Count("writes_shed", r.writeTotalsOf(t).shed)
	return rows
}
