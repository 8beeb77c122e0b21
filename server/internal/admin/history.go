package admin

import (
	"math"
	"sync"
	"time"

	"nhcd/internal/stats"
)

const (
	samplePeriod = time.Second
	keptSamples  = 300
)

// A sample is what happened in one period. Flows are per second, and a figure that nothing
// was measured for is nil. page.js declares the same types.
type sample struct {
	Time     int64        `json:"time"` // Unix milliseconds
	Gets     float64      `json:"gets"`
	Sets     float64      `json:"sets"`
	HitRatio *float64     `json:"hitRatio"`
	Hottest  float64      `json:"hottest"` // the busiest key's share
	Tiers    []tierSample `json:"tiers"`
}

type tierSample struct {
	Reads   float64  `json:"reads"`
	Latency *float64 `json:"latency"` // seconds

	// Of the pair of this tier and the next.
	Hits       float64 `json:"hits"`
	Shed       float64 `json:"shed"`
	Blocked    float64 `json:"blocked"`
	Misses     float64 `json:"misses"`
	Promotions float64 `json:"promotions"`
	LoadAdmit  float64 `json:"loadAdmit"`
	DataAdmit  float64 `json:"dataAdmit"`
}

// history is the last minutes, so that a page has them as soon as it opens.
type history struct {
	mu      sync.Mutex
	latest  stats.Snapshot
	takenAt time.Time
	samples []sample
}

func (h *history) add(now time.Time, next stats.Snapshot) {
	h.mu.Lock()
	defer h.mu.Unlock()
	if !h.takenAt.IsZero() {
		h.samples = append(h.samples[max(0, len(h.samples)+1-keptSamples):], between(h.latest, next, now, now.Sub(h.takenAt)))
	}
	h.latest, h.takenAt = next, now
}

func (h *history) recall() (stats.Snapshot, []sample) {
	h.mu.Lock()
	defer h.mu.Unlock()
	return h.latest, append([]sample{}, h.samples...) // never nil, which is null in JSON
}

func between(before, after stats.Snapshot, now time.Time, elapsed time.Duration) sample {
	rate := func(before, after stats.Rows, name string) float64 {
		return math.Round(10*(after.Number(name)-before.Number(name))/elapsed.Seconds()) / 10
	}
	s := sample{Time: now.UnixMilli(), Gets: rate(before.Server, after.Server, "cmd_get"), Sets: rate(before.Server, after.Server, "cmd_set")}
	s.HitRatio, s.Hottest = ratio(rate(before.Server, after.Server, "get_hits"), s.Gets), math.Round(1000*after.HottestShare)/1000
	for t, tier := range after.Tiers {
		old := before.Tiers[t]
		s.Tiers = append(s.Tiers, tierSample{
			Reads:   rate(old.Rows, tier.Rows, "reads"),
			Latency: ratio(tier.Latency.Sum-old.Latency.Sum, float64(tier.Latency.Count-old.Latency.Count)),

			Hits: rate(old.Pair, tier.Pair, "hits"), Misses: rate(old.Pair, tier.Pair, "misses"),
			Shed: rate(old.Pair, tier.Pair, "shed"), Blocked: rate(old.Pair, tier.Pair, "shed_blocked"),
			Promotions: rate(old.Pair, tier.Pair, "promotions"),
			LoadAdmit:  tier.Pair.Number("load_admit"), DataAdmit: tier.Pair.Number("data_admit"),
		})
	}
	return s
}

func ratio(part, whole float64) *float64 {
	if whole <= 0 {
		return nil
	}
	return new(part / whole)
}
