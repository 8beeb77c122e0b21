package promotion

import (
	"sync"
	"sync/atomic"

	"nhcd/internal/config"
	"nhcd/internal/stats"
)

const (
	warmUpAccesses = 2000
	// The metadata cache remembers entriesPerItem keys for each item that the upper tier
	// can hold. A key that comes back more seldom than that would not have stayed there.
	entriesPerItem = 4
	// maxHRCount is never reached by a run of checks, and keeps the doubling from overflowing.
	maxHRCount = 1 << 30
)

type fussyState uint32

const (
	warmingUp fussyState = iota
	selective
	plain // promotes every miss
)

// fussy is FussyCache (Gupta, Kant and Abouelwafa). It counts the reads of items below
// in a metadata cache, and promotes the popular ones. While that makes the hit rate fall,
// it gives way to plain caching.
//
// It follows the paper's prose, as Algorithm 1 inverts several of its conditions. An item
// is promoted by the read that makes it popular, whose data is at hand, and not by a
// search of the metadata cache at the next check.
type fussy struct {
	*table
	config.FussyCache
	upperSize int64
	state     atomic.Uint32
	yielding  atomic.Bool // to plain caching, on the word of the harm meter

	_        [64]byte
	mu       sync.Mutex // a caller that finds it locked checks later
	accesses uint64
	meanSize float64 // of the items that miss
	hitRate  float64 // at the last check
	harm     harmMeter
	hrCount  int
	streak   int // checks in a row that spoke against the present state
	age      int // checks in the present state
	checks   uint64
	switches uint64
}

func newFussy(cfg config.FussyCache, upperSize int64, t *table) *fussy {
	t.resize(entriesPerItem * warmUpAccesses)
	return &fussy{table: t, FussyCache: cfg, upperSize: upperSize, hrCount: cfg.HRCount}
}

func (f *fussy) Wants(tally *Tally, m Miss) bool {
	tally.misses, tally.bytes = tally.misses+1, tally.bytes+uint64(m.Size)
	if hits := m.Hits - tally.checkedHits; hits+tally.misses >= uint64(f.AccessThreshold) && f.mu.TryLock() {
		f.check(hits, tally)
		f.mu.Unlock()
		*tally = Tally{checkedHits: m.Hits}
	}

	place, frequency := f.find(m.Hash)
	if isSampled(m.Hash) {
		// The first two ways of a set go back about as far as the upper tier would.
		if tally.sampled++; frequency > 0 && place.way < ways/entriesPerItem {
			tally.repeats++
		}
	}
	frequency = min(frequency+1, uint32(f.FreqThreshold))
	place.putFirst(frequency)
	switch state := fussyState(f.state.Load()); {
	case state == plain || f.yielding.Load() && !isSampled(m.Hash):
		return true
	case state == warmingUp:
		return int(frequency) >= min(2, f.FreqThreshold) // a head start that a scan gains nothing from
	default:
		return int(frequency) == f.FreqThreshold
	}
}

// Evicted gives an item that was once wanted its place back at its next read. One that was only
// written counts that as its first access, and pushes out no key that is being read.
func (f *fussy) Evicted(hash uint64, _ int, read bool) {
	if place, _ := f.find(hash); read {
		place.putFirst(uint32(f.FreqThreshold - 1))
	} else {
		place.put(min(1, uint32(f.FreqThreshold/2)))
	}
}

func (f *fussy) check(hits uint64, tally *Tally) {
	const smoothing = 64 // checks
	if f.harm.observe(tally.sampled, tally.repeats); f.harm.harmful != f.yielding.Load() {
		f.yielding.Store(f.harm.harmful)
		f.switches++
	}
	misses := tally.misses
	f.checks, f.accesses = f.checks+1, f.accesses+hits+misses
	f.meanSize += (float64(tally.bytes)/float64(misses) - f.meanSize) / float64(min(f.checks, smoothing))
	before := f.hitRate
	f.hitRate, f.age = float64(hits)/float64(hits+misses), f.age+1

	switch fussyState(f.state.Load()) {
	case warmingUp:
		if f.accesses >= warmUpAccesses {
			f.resize(f.entriesNeeded())
			f.enter(selective)
		}
		return
	case selective:
		if f.extend(f.hitRate < before) >= f.hrCount {
			f.switchTo(plain)
		}
	case plain:
		// Back when the rate has risen for as long as it had fallen, or at the latest after
		// twice that.
		if f.extend(f.hitRate > before) >= f.hrCount/2 || f.age >= f.hrCount {
			f.switchTo(selective)
		}
	}
	// The paper's blocks have one size for ever, and our values do not.
	if needed := f.entriesNeeded(); needed > 2*f.entries() || needed < f.entries()/2 {
		f.resize(needed)
	}
}

func (f *fussy) entriesNeeded() int {
	return min(entriesPerItem*int(float64(f.upperSize)/f.meanSize), f.maxEntries())
}

// extend continues or ends the streak, and returns its length.
func (f *fussy) extend(continues bool) int {
	if f.streak++; !continues {
		f.streak = 0
	}
	return f.streak
}

func (f *fussy) switchTo(state fussyState) {
	f.hrCount, f.switches = min(2*f.hrCount, maxHRCount), f.switches+1
	f.enter(state)
}

func (f *fussy) enter(state fussyState) {
	f.state.Store(uint32(state))
	f.streak, f.age = 0, 0
}

func (f *fussy) Stats(rows *stats.Rows) {
	f.mu.Lock()
	defer f.mu.Unlock()
	state := fussyState(f.state.Load())
	if f.harm.harmful {
		state = plain
	}
	rows.Add("fussy_state", [...]string{"warming_up", "selective", "plain"}[state])
	rows.Add("fussy_entries", f.entries())
	rows.Add("fussy_hr_count", f.hrCount)
	rows.Count("fussy_checks", f.checks)
	rows.Count("fussy_switches", f.switches)
}
