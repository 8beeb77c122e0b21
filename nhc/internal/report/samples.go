package report

import (
	"fmt"
	"math"
	"sync/atomic"

	"nhcd/internal/stats"
	"nhcd/internal/watch"
	"nhcd/nhc/internal/count"
	"nhcd/nhc/internal/curve"
	"nhcd/nhc/internal/hotkeys"
)

// Curves returns them as they stand.
func (r *Report) Curves() stats.Curves {
	estimate := r.catalog.Curves.Estimate(r.curveCounts(), r.counts.Dropped(count.IndexFull) > r.counts.Dropped(count.Full))
	curves := stats.Curves{Gets: estimate.Gets, Hits: curveOf(estimate.Hits)}
	for t, shares := range estimate.Shares {
		curves.Tiers = append(curves.Tiers, stats.TierCurve{Name: r.catalog.Tiers[t].Name, Shares: curveOf(shares)})
	}
	return curves
}

// ResetCurves has them count from now on.
func (r *Report) ResetCurves() { r.catalog.Curves.Reset(r.curveCounts()) }

func (r *Report) curveCounts() curve.Counts {
	hits, misses := r.gets()
	counts := curve.Counts{Gets: hits + misses}
	for t := range r.catalog.Tiers {
		counts.Beyond[t] = misses + r.counts.Sum(func(n *count.Set) *atomic.Uint64 { return &n.Tiers[t].Misses })
	}
	return counts
}

func curveOf(ratios *curve.Ratios) (points stats.Curve) {
	for i := 0; ratios != nil && i < len(ratios); i++ {
		points = append(points, stats.Point{Percent: curve.Percents[i], Ratio: ratios[i]})
	}
	return points
}

// HotKeys returns the rows of stats hotkeys.
func HotKeys(keys []hotkeys.Key) (rows stats.Rows) {
	for i, key := range keys {
		prefix := fmt.Sprint("hot_", i+1, "_")
		rows.Add(prefix+"key", string(watch.AppendKey(nil, []byte(key.Name))))
		rows.Add(prefix+"requests", int64(math.Round(key.Requests)))
		rows.Add(prefix+"bytes", int64(math.Round(key.Bytes)))
	}
	return rows
}
