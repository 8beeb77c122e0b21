package memtier

import (
	"nhcd/internal/eviction"
	"nhcd/internal/item"
	"nhcd/internal/tier"
)

// Package eviction says what an item is worth, from one byte of its chunk. A hand circles the pages and
// names the items that are worth least, so there are no lists, and a hit takes no lock.
//
// Copies of items that a lower tier has too are in a queue of their own, which is a bit in the chunk.
// While they exceed their limit, a second hand looks at them alone.
const (
	owned = iota
	copies
	queues
)

// One call to Victims holds the lock for at most maxSteps, and stops once it has found batchBytes.
const (
	maxSteps   = 2048
	batchBytes = 16 << 10
)

// Policy returns the one by which the tier evicts, which should be told of misses and deletes.
func (t *Tier) Policy() *eviction.Policy { return t.policy }

// LimitCopies makes promoted items the only victims while they take more than some bytes.
func (t *Tier) LimitCopies(bytes int64) {
	if t.copyLimit.Load() != bytes {
		t.copyLimit.Store(bytes)
	}
}

// Touch records a read of an item. It takes no lock.
func (t *Tier) Touch(location uint64) { t.Use(location, t.hash(t.Head(location).Key())) }

// Use is Touch for one who knows the key's hash.
func (t *Tier) Use(location, hash uint64) {
	if history := t.history(location); !t.policy.IsSettled(*history) {
		head := t.Head(location)
		*history = t.policy.Read(*history, eviction.Item{Hash: hash, Size: head.Size(), Expiry: head.Expiry()})
	}
}

// Class returns how an item has been used.
func (t *Tier) Class(location uint64) eviction.Class { return t.history(location).Class() }

// history is changed by hits and hands under different locks. A lost update costs an item one read.
func (s *shared) history(location uint64) *eviction.History {
	return (*eviction.History)(&s.memory[location*chunkAlignment+historyAt])
}

// Own says that an item is no longer a copy, if it was one.
func (t *Tier) Own(location uint64) {
	if chunk(t.memory[location*chunkAlignment:]).queue() == copies {
		p := t.lockOwner(t.pageNumber(location))
		p.count(location, -1)
		t.chunk(location)[stateAt] &^= copyBit
		p.count(location, +1)
		p.unlock()
	}
}

// admit queues a new item. class is that of its other copy or version, unless it is Written.
func (p *partition) admit(location, hash uint64, meta item.Meta, arrival tier.Arrival, class eviction.Class) {
	it := eviction.Item{Hash: hash, Size: p.chunk(location).record().Size(), Expiry: meta.Expiry}
	switch history := p.history(location); arrival {
	case tier.Written:
		*history = p.policy.Stored(it)
	case tier.Kept:
		*history = p.policy.Replaced(class, it)
	case tier.Promoted:
		*history = p.policy.Promoted(class, it)
		p.chunk(location)[stateAt] |= copyBit
	}
	p.count(location, +1)
	p.stored, p.unixNow = p.stored+p.footprint(p.chunk(location)), meta.Accessed
	p.noteExpiry(location, meta.Expiry)
}

func (p *partition) count(location uint64, sign int64) {
	c, page := p.chunk(location), p.pageOf(location)
	bytes := p.footprint(c)
	p.untilReport -= bytes
	page.queued[c.queue()] += uint16(sign)
	p.view.bytes[c.queue()] += sign * bytes
	if p.view.items += sign; sign > 0 {
		page.group.Add(*p.history(location), int(bytes), p.policy.Now())
	}
}

// Victims appends the next items to evict, up to dst's capacity. It may find
// none in one call; more is false only when the tier is empty, and no page waits
// for Adopt. The chunks that they leave go to this handle's partition.
func (t *Tier) Victims(dst []Chunk) (victims []Chunk, more bool) {
	if victims = t.home.Load().victims(dst); len(victims) > len(dst) {
		return victims, true
	}
	t.collect() // the partition's view may have sent it to a queue that is empty
	return victims, t.pool.inUse.Load() > 0
}

func (p *partition) victims(dst []Chunk) []Chunk {
	p.lock()
	defer p.unlock()
	h := &p.hands[owned]
	if p.view.bytes[copies] > p.copyLimit.Load() {
		h = &p.hands[copies]
	}
	h.judge.Resume(p.policy)
	var found int64
	mostSteps := min(maxSteps, int(p.pool.touched.Load())/2+1) // less than a lap, or a victim could be named twice
	for steps := 0; steps < mostSteps && p.view.items > 0 && found < batchBytes && len(dst) < cap(dst); steps++ {
		if location, bytes, ok := p.advance(h, &steps); ok {
			victim := p.describe(location)
			p.policy.Evicted(victim.Hash, p.history(location).Class())
			found, dst = found+bytes, append(dst, victim)
		}
	}
	return dst
}

// MostUse is the highest use that an item can have. An unread item has none.
const MostUse = 2

func useOf(class eviction.Class) int {
	switch {
	case class.IsPopular():
		return MostUse
	case class.IsRead():
		return 1
	default:
		return 0
	}
}

// Items appends the items of page n that have at least some use. more says whether there are
// further pages.
func (t *Tier) Items(dst []Chunk, n, leastUse int) (items []Chunk, more bool) {
	if n >= int(t.pool.touched.Load()) {
		return dst, false
	}
	p := t.lockListable(int32(n))
	if p == nil {
		return dst, true
	}
	defer p.mu.Unlock()
	for i := range int(t.pages[n].carved) {
		if location := t.locate(int32(n), i); t.chunk(location).startsItem() && useOf(t.Class(location)) >= leastUse {
			dst = append(dst, t.describe(location))
		}
	}
	return dst, true
}
