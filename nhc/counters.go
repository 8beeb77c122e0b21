package nhc

import (
	"sync"
	"sync/atomic"
	"time"

	"nhcd/internal/command"
	"nhcd/internal/item"
	"nhcd/internal/tier"
	"nhcd/nhc/internal/gather"
	"nhcd/nhc/internal/scheduler"
)

// counters only ever rise. Each worker has its own, so that a hit writes no cache
// line that another core does.
type counters struct {
	commands   [command.Kinds][command.Statuses]atomic.Uint64
	getMisses  atomic.Uint64
	getExpired atomic.Uint64
	getFlushed atomic.Uint64
	flushes    atomic.Uint64
	stalls     atomic.Uint64
	reclaimed  atomic.Uint64 // expired items that no one asked for
	unfetched  atomic.Uint64 // those that were never read
	drops      [dropReasons]atomic.Uint64
	tiers      [tier.Max]tierCounters
}

type tierCounters struct {
	// Of the pair of this tier and the next.
	hits, shed, blocked, mirrors      atomic.Uint64
	misses, promotions, bypassed      atomic.Uint64
	declined, copies, copyNanoseconds atomic.Uint64

	writes, writtenBytes atomic.Uint64
	evictions, errors    atomic.Uint64
	traffic              trafficCounters

	evictedBytes, evictedUnfetched, evictedMortal atomic.Uint64
	segmentsReclaimed, segmentsEvicted, rescues   atomic.Uint64
	badReads, promotedFrom                        atomic.Uint64
	rewrittenBytes, heldRewritten, heldExpiring   atomic.Uint64
	gathered                                      gather.Counters
}

// A dropReason is why a live item left the cache.
type dropReason uint8

const (
	droppedFull dropReason = iota
	droppedIndexFull
	droppedTimeout
	droppedError
	droppedTooLarge
	droppedCollision
	droppedWriteBudget
	droppedExpiring
	dropReasons
)

var dropReasonNames = [dropReasons]string{"full", "index_full", "timeout", "error", "too_large", "collision", "write_budget", "expiring"}

func (c *counters) evict(t int, why dropReason, items int) {
	c.tiers[t].evictions.Add(uint64(items))
	c.drops[why].Add(uint64(items))
}

func (c *tierCounters) wrote(size int) {
	c.writes.Add(1)
	c.writtenBytes.Add(uint64(size))
}

func (c *tierCounters) noteEviction(head item.Record, fetched bool) {
	c.evictedBytes.Add(uint64(head.Size()))
	if !fetched {
		c.evictedUnfetched.Add(1)
	}
	if head.Expiry() != 0 {
		c.evictedMortal.Add(1)
	}
}

type trafficCounters struct {
	reads, bytes       atomic.Uint64
	timed, nanoseconds atomic.Uint64
	latencies          [scheduler.Buckets]atomic.Uint64

	// Of the reads that go through an Op; see scheduler.Traffic.
	inFlight                                    atomic.Int64
	ahead, aheadSquared, aheadTimesLatency, lag atomic.Uint64
}

// noteRead counts a read by a command, if that stands for a get.
func (c *trafficCounters) noteRead(kind command.Kind, size int) {
	if kind == command.Look {
		c.reads.Add(1)
		c.bytes.Add(uint64(size))
	}
}

// addLatency records one measurement that stands for a number of reads.
func (c *trafficCounters) addLatency(latency time.Duration, reads uint64) {
	c.timed.Add(reads)
	c.nanoseconds.Add(uint64(latency) * reads)
	c.latencies[scheduler.BucketOf(latency)].Add(reads)
}

func (c *trafficCounters) addTo(total *scheduler.Traffic) {
	total.Reads += c.reads.Load()
	total.Bytes += c.bytes.Load()
	total.InFlight += c.inFlight.Load()
	total.Ahead += c.ahead.Load()
	total.AheadSquared += c.aheadSquared.Load()
	total.AheadTimesLatency += c.aheadTimesLatency.Load()
	total.Lag += c.lag.Load()
	total.Latency.Nanoseconds += c.nanoseconds.Load()
	for i := range c.latencies {
		n := c.latencies[i].Load()
		total.Latency.Buckets[i] += n
		total.Latency.Count += n
	}
}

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
