// Package count holds the cache's counters. Each event loop and each mover has a Set of its own,
// so that a hit writes no cache line that another core does, and readers add them up.
//
// It takes no lock that anyone waits for.
package count

import (
	"sync/atomic"
	"time"

	"nhcd/internal/command"
	"nhcd/internal/tier"
	"nhcd/nhc/internal/gather"
	"nhcd/nhc/internal/scheduler"
)

// A Set is one goroutine's counters, which only ever rise.
type Set struct {
	Commands   [command.Kinds][command.Statuses]atomic.Uint64
	GetMisses  atomic.Uint64
	GetExpired atomic.Uint64
	GetFlushed atomic.Uint64
	Flushes    atomic.Uint64
	Stalls     atomic.Uint64
	Reclaimed  atomic.Uint64 // expired items that no one asked for
	Unfetched  atomic.Uint64 // those that were never read
	Drops      [Reasons]atomic.Uint64
	Tiers      [tier.Max]Tier
	Drives     [(tier.Max - 1) * tier.MaxDrives]Drive // by ordinal
	_          [64]byte
}

// Tier counts what has happened in one tier.
type Tier struct {
	// Of the pair of this tier and the next.
	Hits, Shed, Blocked, Mirrors      atomic.Uint64
	Misses, Promotions, Bypassed      atomic.Uint64
	Declined, Copies, CopyNanoseconds atomic.Uint64

	Arrivals, WritesShed atomic.Uint64 // records on their way down that came to it, and went past

	Writes, WrittenBytes atomic.Uint64
	Evictions, Errors    atomic.Uint64
	Traffic              Traffic

	EvictedBytes, EvictedUnfetched, EvictedMortal atomic.Uint64
	SegmentsReclaimed, SegmentsEvicted, Rescues   atomic.Uint64
	BadReads, PromotedFrom                        atomic.Uint64
	RewrittenBytes, HeldRewritten, HeldExpiring   atomic.Uint64
	Gathered                                      gather.Counters
}

// Drive counts what has happened on one drive of a lower tier.
type Drive struct{ Reads, ReadBytes, Nanoseconds, Evictions atomic.Uint64 }

// A Reason is why a live item left the cache.
type Reason uint8

// The reasons.
const (
	Full Reason = iota
	IndexFull
	Timeout
	Error
	TooLarge
	Collision
	WriteBudget
	Expiring
	Reasons
)

// ReasonNames are for stats.
var ReasonNames = [Reasons]string{"full", "index_full", "timeout", "error", "too_large", "collision", "write_budget", "expiring"}

// Evict counts items that have left the whole cache from tier t.
func (c *Set) Evict(t int, why Reason, items int) {
	c.Tiers[t].Evictions.Add(uint64(items))
	c.Drops[why].Add(uint64(items))
}

// Wrote counts a record that has been stored.
func (c *Tier) Wrote(size int) {
	c.Writes.Add(1)
	c.WrittenBytes.Add(uint64(size))
}

// NoteEviction counts what kind of item has been evicted.
func (c *Tier) NoteEviction(size int, expiry uint32, fetched bool) {
	c.EvictedBytes.Add(uint64(size))
	if !fetched {
		c.EvictedUnfetched.Add(1)
	}
	if expiry != 0 {
		c.EvictedMortal.Add(1)
	}
}

// Traffic counts the reads that a tier has served.
type Traffic struct {
	Reads, Bytes       atomic.Uint64
	Timed, Nanoseconds atomic.Uint64
	Latencies          [scheduler.Buckets]atomic.Uint64

	// Of the reads that go through an Op; see scheduler.Traffic.
	InFlight                                    atomic.Int64
	Ahead, AheadSquared, AheadTimesLatency, Lag atomic.Uint64
}

// NoteRead counts a read by a command, if that stands for a get.
func (c *Traffic) NoteRead(kind command.Kind, size int) {
	if kind == command.Look {
		c.Reads.Add(1)
		c.Bytes.Add(uint64(size))
	}
}

// AddLatency records one measurement that stands for a number of reads.
func (c *Traffic) AddLatency(latency time.Duration, reads uint64) {
	c.Timed.Add(reads)
	c.Nanoseconds.Add(uint64(latency) * reads)
	c.Latencies[scheduler.BucketOf(latency)].Add(reads)
}

func (c *Traffic) addTo(total *scheduler.Traffic) {
	total.Reads += c.Reads.Load()
	total.Bytes += c.Bytes.Load()
	total.InFlight += c.InFlight.Load()
	total.Ahead += c.Ahead.Load()
	total.AheadSquared += c.AheadSquared.Load()
	total.AheadTimesLatency += c.AheadTimesLatency.Load()
	total.Lag += c.Lag.Load()
	total.Latency.Nanoseconds += c.Nanoseconds.Load()
	for i := range c.Latencies {
		n := c.Latencies[i].Load()
		total.Latency.Buckets[i] += n
		total.Latency.Count += n
	}
}

// Dropped returns how many items have left the cache for a reason.
func (s *Sets) Dropped(why Reason) uint64 {
	return s.Sum(func(n *Set) *atomic.Uint64 { return &n.Drops[why] })
}
