// Package curve says what hits a cache would have had at other sizes.
//
// It runs the cache's own eviction policy in miniature, on a sample of the keys and as much of each size
// (Waldspurger et al., USENIX ATC '17). Only the gets on which a miniature and the real cache differ are
// counted, so a popular key moves no figure by being in the sample or not. What the miniature of the real
// size gets wrong is then taken off the others.
//
//	curve.go      which requests are sampled, and what that may cost
//	miniature.go  one size
//	table.go      its keys
//	estimate.go   from differences to ratios
//
// It has no clock or goroutine. Its one lock is held with no other of its own.
package curve

import (
	"math"
	"sync"
	"sync/atomic"
)

// Percents are the sizes, against the real one.
var Percents = [...]int{25, 50, 100, 200, 400}

const (
	actual = 2 // in Percents

	// Each tier's miniatures share a hundredth of the dram size with the others', within these limits.
	leastMemory, mostMemory = 640 << 10, 2 << 20

	// Work is counted in about 50 ns. Over time it may take about a hundredth of one core; beyond that, the
	// samples shrink. Credit for it may be saved up, in proportion to the dram size. Only the whole cache's
	// samples spend that faster than at twice the rate, if they cannot spare keys; and none does while the server
	// may have no time to spare.
	workPerSecond         = 250_000
	creditPerMiB, mostMiB = 500_000, 40
	ampleKeys             = 2500
	busyRequests          = 300_000 // a second
	bytesPerRequest       = 8 << 10 // of a large one, which counts as several

	batchSize = 128
)

// A Kind is what an Event does.
type Kind uint8

// The kinds.
const (
	Get Kind = iota
	Store
	Touch
	Delete
)

// Nowhere is the Top of a get that has missed.
const Nowhere = math.MaxUint8

// An Event is a request, as it has turned out.
type Event struct {
	Hash        uint64
	Size        uint32 // of the record, if there is one
	Expiry, Now uint32 // Unix seconds
	Kind        Kind
	Top         uint8 // the fastest tier that had the item
}

// A Tier is one of the real cache's.
type Tier struct {
	Bytes  int64 // that items can take
	Wasted int64 // of those, whatever its size
	// Overhead is what an item takes beside its record.
	Overhead int
}

// Curves are safe for concurrent use.
type Curves struct {
	widest atomic.Uint32 // of the miniatures' samples
	epoch  atomic.Uint32 // counts the batches
	_      [64]byte

	mu       sync.Mutex
	batch    []Event
	levels   [][len(Percents)]miniature // for each tier and those above it
	tiers    []Tier
	habits   habits
	baseline Counts

	credit, mostCredit int
	requests           float64 // in the present second, by estimate
	mayFallTo          int     // in the present second
	creditedAt         uint32
}

// New returns the curves of some tiers, whose index has room for some items.
func New(tiers []Tier, indexSlots, dramSize int64) *Curves {
	c := &Curves{levels: make([][len(Percents)]miniature, len(tiers)), batch: make([]Event, 0, batchSize)}
	c.mostCredit = creditPerMiB * int(min(max(dramSize>>20, 1), mostMiB))
	c.credit = c.mostCredit
	memory := min(max(int(dramSize/100)/len(tiers), leastMemory), mostMemory)
	for t := range c.levels {
		for i := range c.levels[t] {
			c.levels[t][i].open(t, memory/len(Percents), &c.habits)
		}
	}
	c.widest.Store(math.MaxUint32)
	c.Resize(tiers, indexSlots)
	return c
}

// Resize is for the same tiers at new sizes.
func (c *Curves) Resize(tiers []Tier, indexSlots int64) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.tiers = tiers
	var above int64
	for t, tier := range tiers {
		for i, percent := range Percents {
			m := &c.levels[t][i]
			m.size, m.overhead = above+tier.Bytes*int64(percent)/100, tier.Overhead
			if t == len(tiers)-1 { // these scale the whole cache, and its index too
				m.size, m.leastCost, m.isLast = (above+tier.Bytes)*int64(percent)/100, int((above+tier.Bytes)/indexSlots), true
			}
			m.size -= min(tiers[0].Wasted, m.size/2)
			m.fit()
		}
		above += tier.Bytes
	}
}

// Samples reports whether Record wants a key's events. It is quick.
func (c *Curves) Samples(hash uint64) bool { return rankOf(hash) <= c.widest.Load() }

// A Filter is one goroutine's memory of its latest events.
type Filter [32]struct {
	signature uint64
	repeats   int
}

// Record leaves out an event that only repeats itself, so that a hot key takes no lock.
func (c *Curves) Record(f *Filter, e Event) {
	signature := e.Hash ^ uint64(c.epoch.Load()+e.Now)<<32 ^ uint64(e.Size)<<10 ^ uint64(e.Top)<<2 ^ uint64(e.Kind)
	latest := &f[e.Hash%uint64(len(f))]
	if latest.repeats++; latest.signature != signature {
		latest.signature, latest.repeats = signature, 0
	} else if latest.repeats > 1 && e.Kind == Get {
		return
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.batch = append(c.batch, e); len(c.batch) == batchSize || e.Now > c.batch[0].Now {
		c.play()
	}
}

// Clear is for a flush.
func (c *Curves) Clear() {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.play()
	for m := range c.miniatures {
		m.clear()
	}
}

func (c *Curves) miniatures(yield func(*miniature) bool) {
	for t := range c.levels {
		for i := range c.levels[t] {
			if !yield(&c.levels[t][i]) {
				return
			}
		}
	}
}

func (c *Curves) play() {
	if len(c.batch) == 0 {
		return
	}
	c.earn()
	for m := range c.miniatures {
		m.play(c.batch)
		c.credit, m.spent, m.work = c.credit-dearness*m.work, m.spent+m.work, 0
	}
	c.batch = c.batch[:0]
	c.epoch.Add(1)
	c.fitSamples()
}

func (c *Curves) earn() {
	if now := c.batch[len(c.batch)-1].Now; now > c.creditedAt {
		c.credit = int(min(int64(c.credit)+int64(now-c.creditedAt)*workPerSecond, int64(c.mostCredit)))
		c.creditedAt, c.requests, c.mayFallTo = now, 0, c.credit-2*workPerSecond
	}
	requests := len(c.batch)
	for i := range c.batch {
		requests += int(c.batch[i].Size / bytesPerRequest)
	}
	if c.requests += float64(requests) / shareUpTo(c.widest.Load()); c.requests > busyRequests {
		c.credit = min(c.credit, 2*workPerSecond)
	}
	c.credit -= 2 * len(c.batch)
}

// fitSamples narrows the costliest if the credit runs out or falls fast, and widens the small ones if it is whole.
func (c *Curves) fitSamples() {
	most, widest := 0, uint32(0)
	isOut, isOver, isIdle := c.credit < 0, c.credit < max(0, c.mayFallTo), c.credit > c.mostCredit/10*9
	for m := range c.miniatures {
		most = max(most, m.spent)
	}
	if isOut {
		c.credit = min(c.mostCredit/10, workPerSecond/2)
	}
	if isOver {
		c.mayFallTo = c.credit - workPerSecond
	}
	for m := range c.miniatures {
		if isOver && m.spent >= most/3 && (isOut || !m.isLast || m.count > ampleKeys) {
			m.narrow(m.lastRank / 2)
		} else if isIdle && !isOver && m.count < 2*leastKeys && m.lastRank < math.MaxUint32 {
			m.widen()
			c.credit = c.mostCredit / 10 * 8
		}
		if widest = max(widest, m.lastRank); isOver {
			m.spent = 0
		}
	}
	if widest != c.widest.Load() {
		c.widest.Store(widest)
	}
}

// A sample is the keys up to some rank.
func rankOf(hash uint64) uint32 { return uint32(hash >> 32) }

func shareUpTo(rank uint32) float64 { return (float64(rank) + 1) / (1 << 32) }
