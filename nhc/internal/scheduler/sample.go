package scheduler

import (
	"math"
	"math/bits"
	"time"

	"nhcd/internal/stats"
)

// A Sample is what a pair did during one period.
type Sample struct {
	Elapsed time.Duration
	Hits    uint64 // reads that found a copy in the upper tier
	Shed    uint64 // those that were sent down
	Blocked uint64 // those that would have been, but had no clean copy below
	Misses  uint64 // reads that found a copy only below

	Upper Traffic // the reads that the upper tier completed
	Next  Traffic // those that the tier right below it did
	Lower Traffic // those that any tier below it did
}

// Add adds a later sample to s.
func (s *Sample) Add(later *Sample) {
	s.Elapsed += later.Elapsed
	s.combine(later, plus)
}

// Subtract takes an earlier total from s.
func (s *Sample) Subtract(earlier *Sample) {
	s.Elapsed -= earlier.Elapsed
	s.combine(earlier, minus)
}

// Counters wrap around, and their differences are still right.
const plus, minus = 1, math.MaxUint64

func (s *Sample) combine(other *Sample, sign uint64) {
	s.Hits += sign * other.Hits
	s.Shed += sign * other.Shed
	s.Blocked += sign * other.Blocked
	s.Misses += sign * other.Misses
	s.Upper.combine(&other.Upper, sign)
	s.Next.combine(&other.Next, sign)
	s.Lower.combine(&other.Lower, sign)
}

// Traffic is a set of completed reads.
type Traffic struct {
	Reads   uint64
	Bytes   uint64
	Latency Histogram

	// Sums over the reads. Ahead is how many others were in flight on the tier when
	// one started, and Lag is how long its event loop was then taking to notice
	// anything. Times are in nanoseconds.
	Ahead, AheadSquared, AheadTimesLatency uint64
	Lag                                    uint64

	// InFlight is by how much the number of unfinished reads rose, with the emulated
	// DRAM writes that clients wait for.
	InFlight int64
}

// Add adds other to t.
func (t *Traffic) Add(other *Traffic) { t.combine(other, plus) }

func (t *Traffic) combine(other *Traffic, sign uint64) {
	t.Reads += sign * other.Reads
	t.Bytes += sign * other.Bytes
	t.Ahead += sign * other.Ahead
	t.AheadSquared += sign * other.AheadSquared
	t.AheadTimesLatency += sign * other.AheadTimesLatency
	t.Lag += sign * other.Lag
	t.InFlight += int64(sign) * other.InFlight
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

// Coarse returns the histogram in seconds, with a bucket for each power of two from 64 ns.
func (h *Histogram) Coarse() stats.Histogram {
	coarse := stats.Histogram{Sum: float64(h.Nanoseconds) / 1e9, Below: make(map[float64]uint64)}
	for i, n := range h.Buckets {
		if start := bucketStart(i); start >= 64 && i%(1<<subBucketBits) == 0 {
			coarse.Below[start/1e9] = coarse.Count
		}
		coarse.Count += n
	}
	return coarse
}

// dispersion returns the variance over the square of the mean.
func (h *Histogram) dispersion() float64 {
	var count, sum, squares float64
	for i, n := range h.Buckets {
		count, sum = count+float64(n), sum+float64(n)*bucketStart(i)
		squares += float64(n) * bucketStart(i) * bucketStart(i)
	}
	if sum == 0 {
		return 0
	}
	return squares*count/(sum*sum) - 1
}

// quantile returns the latency in nanoseconds that the share q lies below.
func (h *Histogram) quantile(q float64) float64 {
	rank := q * float64(h.Count)
	for i, n := range h.Buckets {
		if n > 0 && rank <= float64(n) {
			return bucketStart(i) + (bucketStart(i+1)-bucketStart(i))*rank/float64(n)
		}
		rank -= float64(n)
	}
	return h.Mean() // the counters were read while they changed
}
