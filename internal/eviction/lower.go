package eviction

import (
	"sync"
	"sync/atomic"
)

// Lower is the policy of all tiers below DRAM, as one cache whose arrivals are DRAM's victims.
//
// Those tiers are logs. A log meets an item only as it arrives and at the end of each lap, and may
// rewrite only a share of what it meets. So the last one sets a bar, at the worth which that share
// exceeds. An item that is below it need not be passed down from any tier, and so does not shorten
// the laps of better ones. It is safe for concurrent use.
type Lower struct {
	policy *Policy
	bar    atomic.Int32
	mu     sync.Mutex // for Advance
}

// NewLower returns one for some bytes.
func NewLower(capacity int64) *Lower {
	l := &Lower{policy: New()}
	l.policy.Resize(capacity, nil)
	return l
}

// Now returns the present tick.
func (l *Lower) Now() Tick { return l.policy.Now() }

// Advance counts bytes that have left DRAM.
func (l *Lower) Advance(bytes int64, unixNow uint32) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.policy.Advance(bytes, unixNow)
}

// Follow is for an item that has left DRAM, or has been read below it.
func (l *Lower) Follow(class Class, it Item) { l.policy.Replaced(class, it) }

// Wanted is for a key that DRAM did not have, whether or not a lower tier did.
func (l *Lower) Wanted(hash uint64) { l.policy.sample.hit(hash, l.Now()) }

// Forget is for a key that has been replaced or deleted.
func (l *Lower) Forget(hash uint64) { l.policy.Forget(hash) }

// A Record is an item that is about to leave a tier.
type Record struct {
	Item
	Note    Note
	WasRead bool // in that tier
	Ticks   Tick // that it has spent there, if that is a log
}

// score is for an item that can be dropped again soon, unless it is to have a whole lap of the last tier.
func (l *Lower) score(r *Record, isForALap bool) (_ score, isKnown bool) {
	class, ticks := r.Note.Class(), r.Ticks
	if r.WasRead {
		class, ticks = class.afterRead(1), ticks/2
	} else if r.Note&idle != 0 { // for how many laps is not known
		ticks *= 2 + Tick(mix(r.Hash+uint64(l.Now()))%4)
	}
	s := l.policy.scores.Load()
	age := ageAfter(ticks)
	byAge := &s.byAge
	if isForALap {
		byAge = &s.forAFill
	}
	return s.sum(byAge[class][age], class, age, r.Size), s.hasHits
}

// IsWorthPassingOn is for a cache that is full. Some items are in any case, or the laps that set the
// bar could come to a halt.
func (l *Lower) IsWorthPassingOn(r *Record) bool {
	const always = 8 // one in
	s, isKnown := l.score(r, false)
	return !isKnown || int32(s) >= l.bar.Load() || mix(r.Hash+uint64(l.Now()))>>32%always == 0
}

// A Keeper picks the records that the last tier rewrites when it is full, for one goroutine. The zero
// value is ready.
type Keeper struct{ cutoff cutoff }

// Keeps reports whether a record is among a share of the bytes that are worth most. stretch is about
// the size of a segment.
func (k *Keeper) Keeps(l *Lower, r *Record, share float64, stretch int64) bool {
	s, isKnown := l.score(r, true)
	k.cutoff.add(s, 1, r.Size)
	if k.cutoff.follow(float32(1-share), stretch); l.bar.Load() != int32(k.cutoff.at) {
		l.bar.Store(int32(k.cutoff.at))
	}
	return k.isClearlyAbove(s, isKnown || r.WasRead) || r.WasRead && s >= k.cutoff.draw()
}

// WouldKeep is Keeps for a record that may not be evicted yet, and so has no part in setting the bar.
func (k *Keeper) WouldKeep(l *Lower, r *Record) bool {
	s, isKnown := l.score(r, true)
	return k.cutoff.at > 0 && k.isClearlyAbove(s, isKnown || r.WasRead) || k.cutoff.at == 0 && r.WasRead
}

// isClearlyAbove leaves out items that are hardly better than the rest, which would wear the device for nothing.
func (k *Keeper) isClearlyAbove(s score, isKnown bool) bool { return isKnown && s > k.cutoff.at+1 }
