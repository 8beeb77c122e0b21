package promotion

import (
	"math"
	"math/rand/v2"
	"sync"
	"sync/atomic"

	"nhcd/internal/stats"
)

const (
	watchedKeys = 2048
	// So many keys of each kind are watched while the upper tier's size is read below, or leaves it.
	watchesPerFill = 2 * watchedKeys
	// After this many of those reads comes a verdict, which rests on the last four such rounds or so.
	watchesPerRound, carriedOver = 256, 0.75
	// A copy must be read this much more often than what it displaces.
	margin = 1.25

	// Promotion goes on in full for some rounds without gain. They last longer than a first pass over
	// a new hot set that fits the tier, which looks like a scan. Each further one halves the share.
	patience     = watchesPerFill/watchesPerRound + 2
	mostHalvings = 6
)

// The kinds of keys that are watched.
const (
	candidate = iota // it has been read below
	victim           // it has left the upper tier
)

// Adaptive promotes for as long as that gains something. It watches some keys that were read below and
// some that were pushed out, until they are next read. If the first come back no sooner than the second,
// as under uniform reads or in a scan, ever fewer items are promoted. A few always are, which
// finds a hot key, and keeps the comparison going.
type Adaptive struct {
	bytesPerWatch int64
	watched       [watchedKeys]atomic.Uint32 // a tag above the kind, or 0; written under mu
	halvings      atomic.Int32

	mu       sync.Mutex
	kinds    [2]watchedKind
	watches  int // of candidates, in this round
	gainless int // rounds
}

type watchedKind struct {
	keys            int
	returns, waited float64 // the time of all keys together, in reads below
}

func newAdaptive(upperSize int64) *Adaptive {
	return &Adaptive{bytesPerWatch: max(1, upperSize/watchesPerFill)}
}

func (a *Adaptive) entry(hash uint64) (entry *atomic.Uint32, tag uint32) {
	return &a.watched[hash%watchedKeys], uint32(hash>>32)&^1 | 2
}

// Read is for any read that has come as far as the upper tier.
func (a *Adaptive) Read(hash uint64) {
	if entry, tag := a.entry(hash); entry.Load()&^1 == tag {
		a.mu.Lock()
		defer a.mu.Unlock()
		if old := entry.Load(); old&^1 == tag {
			entry.Store(0)
			a.kinds[old&1].keys--
			a.kinds[old&1].returns++
		}
	}
}

// Wants implements Policy.
func (a *Adaptive) Wants(_ *Tally, m Miss) bool {
	if a.Read(m.Hash); rand.Int64N(a.bytesPerWatch) < int64(m.Size) {
		a.watch(m.Hash, candidate)
	}
	return rand.Uint32()&(1<<a.halvings.Load()-1) == 0
}

// Evicted makes up for victims being fewer while promotions are.
func (a *Adaptive) Evicted(hash uint64, size int, _ bool) {
	if rand.Int64N(a.bytesPerWatch) < int64(size)<<a.halvings.Load() {
		a.watch(hash, victim)
	}
}

func (a *Adaptive) watch(hash uint64, kind uint32) {
	a.mu.Lock()
	defer a.mu.Unlock()
	entry, tag := a.entry(hash)
	// Sets can push out far more than is read below, and must leave the candidates their half.
	if old := entry.Load(); kind == victim && a.kinds[victim].keys >= watchedKeys/2 && old&1 != victim {
		return
	}
	if old := entry.Swap(tag | kind); old != 0 {
		a.kinds[old&1].keys--
	}
	if a.kinds[kind].keys++; kind == victim {
		return
	}
	for i := range a.kinds {
		a.kinds[i].waited += float64(a.kinds[i].keys)
	}
	if a.watches++; a.watches == watchesPerRound {
		a.endRound()
	}
}

func (a *Adaptive) endRound() {
	candidates, victims := &a.kinds[candidate], &a.kinds[victim]
	// With next to no victims, the tier has room, and any returns are a gain.
	needed := margin * (victims.returns + 1) / max(victims.waited, candidates.waited/16, 1) * candidates.waited
	noise := math.Sqrt(candidates.returns + needed*needed/(victims.returns+1) + 1)
	switch gain := (candidates.returns - needed) / noise; {
	case gain > 3.5:
		a.gainless = max(0, min(a.gainless, patience)-2) // no further, as it may be chance
	case gain > 1.5:
		a.gainless = max(0, a.gainless-1)
	default:
		a.gainless = min(a.gainless+1, patience+mostHalvings)
	}
	a.halvings.Store(int32(max(0, a.gainless-patience)))
	for i := range a.kinds {
		a.kinds[i].returns *= carriedOver
		a.kinds[i].waited *= carriedOver
	}
	a.watches = 0
}

// Bytes implements Policy.
func (*Adaptive) Bytes() int64 { return 0 }

// Stats implements Policy.
func (*Adaptive) Stats(*stats.Rows) {}

// Close implements Policy.
func (*Adaptive) Close() error { return nil }
