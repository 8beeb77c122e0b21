package scheduler

import (
	"math/bits"
	"time"
)

// A Sample is what a pair did during one period.
type Sample struct {
	Elapsed time.Duration
	Hits    uint64 // reads that found a copy in the upper tier
	Misses  uint64 // reads that found one only below

	Upper Traffic // the reads that the upper tier completed
	Lower Traffic // those that any tier below it did
}

// Subtract takes an earlier total from s.
func (s *Sample) Subtract(earlier *Sample) {
	s.Elapsed -= earlier.Elapsed
	s.Hits -= earlier.Hits
	s.Misses -= earlier.Misses
	s.Upper.Subtract(&earlier.Upper)
	s.Lower.Subtract(&earlier.Lower)
}

// Traffic is a set of completed reads.
type Traffic struct {
	Reads   uint64
	Bytes   uint64
	Latency Histogram
}

// Add adds other to t.
func (t *Traffic) Add(other *Traffic) { t.combine(other, 1) }

// Subtract takes an earlier total from t.
func (t *Traffic) Subtract(earlier *Traffic) { t.combine(earlier, ^uint64(0)) }

func (t *Traffic) combine(other *Traffic, sign uint64) {
	t.Reads += sign * other.Reads
	t.Bytes += sign * other.Bytes
	t.Latency.Count += sign * other.Latency.Count
	t.Latency.Nanoseconds += sign * other.Latency.Nanoseconds
	for i := range t.Latency.Buckets {
		t.Latency.Buckets[i] += sign * other.Latency.Buckets[i]
	}
}

const (
	subBucketBits = 3
	// Buckets is the size of a Histogram: eight for each power of two, up to 17 s.
	Buckets = 32 << subBucketBits
)

// A Histogram is a distribution of latencies.
type Histogram struct {
	Count       uint64
	Nanoseconds uint64 // their sum
	Buckets     [Buckets]uint64
}

// BucketOf returns the bucket that counts a latency.
func BucketOf(latency time.Duration) int {
	exponent := max(0, bits.Len64(uint64(latency))-subBucketBits-1)
	return min(exponent<<subBucketBits+int(latency>>exponent), Buckets-1)
}

func bucketStart(bucket int) float64 {
	exponent := max(0, bucket>>subBucketBits-1)
	return float64(uint64(bucket-exponent<<subBucketBits) << exponent)
}

// Mean returns the mean latency in nanoseconds, or zero if there is none.
func (h *Histogram) Mean() float64 { return float64(h.Nanoseconds) / float64(max(1, h.Count)) }

// Quantile returns the latency in nanoseconds that the share q lies below.
func (h *Histogram) Quantile(q float64) float64 {
	rank := q * float64(h.Count)
	for i, n := range h.Buckets {
		if n > 0 && rank <= float64(n) {
			return bucketStart(i) + (bucketStart(i+1)-bucketStart(i))*rank/float64(n)
		}
		rank -= float64(n)
	}
	return h.Mean() // the counters were read while they changed
}
