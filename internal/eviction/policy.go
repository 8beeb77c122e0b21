// Package eviction decides which items are least worth their space.
//
// An item's worth is the hits that it may be expected to bring for the space and time that it takes.
// That is learnt from the load, as in LHD (Beckmann, Chen and Cidon, NSDI '18), by the item's class,
// age and size. But the evidence is a sample of keys that are followed whether or not they are still
// in the cache, so a get that misses teaches as much as one that hits, refilled or not.
//
//	history.go  the byte that each item has
//	policy.go   what a cache tells of its items; ghosts, which remember those that have left
//	sample.go   the keys that are followed
//	model.go    from their hits to scores.go, with sizes.go
//	judge.go    from scores to victims, for a hand that circles the items
//	lower.go    the same for the tiers below DRAM
//	note.go     what those keep of a history
//
// It has no clock, goroutine or lock. Time is the bytes that have been stored. The server and the
// bench's simulator both run it.
package eviction

import "sync/atomic"

// GhostShare is the fraction of a cache that its ghosts should be given.
const GhostShare = 256

// An Item is what the policy is told of one.
type Item struct {
	Hash   uint64
	Size   int
	Expiry uint32 // Unix seconds, or 0
}

// A Policy is safe for concurrent use, but calls of Advance must not overlap. Callers that race for
// an entry of its tables cost it one observation.
type Policy struct {
	stamp     atomic.Uint32 // now, as a History has it
	now       atomic.Uint32
	tickBytes atomic.Int64
	ghosts    atomic.Pointer[[]byte]
	scores    atomic.Pointer[scores]
	missed    []atomic.Uint32 // the keys that were last not found; a power of two
	_         [64]byte

	sample sample

	sinceTick int64
	model     model
}

// New returns a policy that knows nothing yet. Resize must follow.
func New() *Policy { return newSized(8192, 1) }

// SmallSize is about the bytes of a policy from NewSmall, and a judge.
const SmallSize = 66 << 10

// NewSmall is New for a cache of some thousand items. It remembers as long, but learns less often, which
// saves most of its time.
func NewSmall() *Policy { return newSized(512, TicksPerFill/2) }

func newSized(misses int, period Tick) *Policy {
	p := &Policy{model: model{arrivals: sizeStep(1000), period: period}, missed: make([]atomic.Uint32, misses)}
	p.scores.Store(p.model.learn(&evidence{}, 0))
	return p
}

// Resize gives the size of the cache, and memory for the ghosts, in which a lost update does no harm.
func (p *Policy) Resize(capacity int64, ghosts []byte) {
	p.tickBytes.Store(max(1, capacity/TicksPerFill))
	p.ghosts.Store(&ghosts)
}

// Now returns the present tick.
func (p *Policy) Now() Tick { return Tick(p.now.Load()) }

// Advance counts bytes that have been stored, at some Unix time.
func (p *Policy) Advance(bytes int64, unixNow uint32) {
	if p.sinceTick += bytes; p.sinceTick < p.tickBytes.Load() {
		return
	}
	p.sinceTick = 0
	now := Tick(p.now.Add(1))
	p.stamp.Store(uint32(now % stamps))
	if now%p.model.period == 0 {
		p.scores.Store(p.model.learn(p.sample.collect(p.tickBytes.Load()), now))
		p.sample.tick = evidence{}
	} else {
		same := *p.scores.Load()
		p.scores.Store(same.at(now))
	}
	p.sample.expose(now, unixNow)
}

// Stored returns the history of an item that the cache did not have.
func (p *Policy) Stored(it Item) History {
	entry := p.missedEntry(it.Hash)
	if entry.Load() != uint32(it.Hash) {
		return p.Replaced(Written, it)
	}
	entry.Store(0)
	class := refilled
	if ghost, tag := p.ghost(it.Hash); *ghost&^levelMask == tag {
		class, *ghost = reread+Class(*ghost&levelMask), 0
	}
	return p.Replaced(class, it)
}

// Replaced returns that of a new version of an item.
func (p *Policy) Replaced(class Class, it Item) History {
	now := p.Now()
	p.sample.follow(it, class, now, p.tickBytes.Load())
	return History(class)<<ageBits | History(now%stamps)
}

// Promoted returns that of a copy of an item that has just been read in another tier.
func (p *Policy) Promoted(class Class, it Item) History { return p.Replaced(class.afterRead(1), it) }

// IsSettled reports whether Read would change nothing, as for most reads of a popular item.
func (p *Policy) IsSettled(h History) bool {
	return uint32(h&ageMask) == p.stamp.Load() && h.Class() >= readInBurst
}

// Read returns an item's history after a hit.
func (p *Policy) Read(h History, it Item) History {
	now := p.Now()
	p.sample.hit(it.Hash, now)
	return p.Replaced(h.Class().afterRead(h.age(now)), it)
}

// Missed is for a key that was wanted, and was not there.
func (p *Policy) Missed(hash uint64) {
	p.sample.hit(hash, p.Now())
	if entry := p.missedEntry(hash); entry.Load() != uint32(hash) {
		entry.Store(uint32(hash))
	}
}

// Forget is for a key that was deleted, which no cache would have a hit for.
func (p *Policy) Forget(hash uint64) { p.sample.drop(hash) }

// Evicted leaves a ghost of an item that has been in demand, until another takes its place. Only a refill
// looks for one, so a load of sets alone pays nothing for ghosts.
func (p *Policy) Evicted(hash uint64, class Class) {
	if class != Written {
		ghost, tag := p.ghost(hash)
		*ghost = tag | byte(min(max(class, readInBurst)-readInBurst, levelMask))
	}
}

// A ghost is a tag, which is never zero, above how often its item had been read.
const levelMask = 3

func (p *Policy) ghost(hash uint64) (ghost *byte, tag byte) {
	ghosts := *p.ghosts.Load()
	return &ghosts[uint64(uint32(hash>>8))*uint64(len(ghosts))>>32], max(byte(hash)&^levelMask, levelMask+1)
}

func (p *Policy) missedEntry(hash uint64) *atomic.Uint32 {
	return &p.missed[hash>>32&uint64(len(p.missed)-1)]
}
