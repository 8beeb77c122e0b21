package scheduler

import (
	"math"
	"testing"
	"time"
)

func TestQuantilesAreWithinABucketAtEveryScale(t *testing.T) {
	for unit := time.Nanosecond; unit <= 10*time.Millisecond; unit *= 10 {
		var h Histogram
		for n := range 1000 {
			h.Count++
			h.Buckets[BucketOf(time.Duration(n+1)*unit)]++
		}
		for _, q := range []float64{0.1, 0.5, 0.99} {
			if got, want := h.quantile(q), q*1000*float64(unit); math.Abs(got-want) > want/8 {
				t.Errorf("quantile %v of 1 to 1000 times %v is %.0f ns, want %.0f", q, unit, got, want)
			}
		}
	}
}
