package memtier

import (
	"math/bits"

	"nhcd/internal/tier"
)

// Eviction follows S3-FIFO (Yang et al., SOSP '23). A new item is on probation,
// and leaves early unless it is read, so a scan cannot flush the cache. Items
// that are read, and items that come back soon after leaving, join the main
// queue, where each read buys one more lap.
//
// The queues are not lists, which would cost every item two pointers. A bit in
// the chunk names its queue, and each queue has a hand that circles the arena.
// A new item mostly takes the chunk that a hand has just freed, and so gets a
// whole lap; the rest are protected by a birth stamp.
const (
	probation = iota
	mainQueue
	queues
)

const (
	// Probation may shrink to a tenth of the bytes in use.
	probationShare = 10
	// The main hand also takes a step for every agingPace evictions from
	// probation, so that a hot set which has gone cold does not stay for ever.
	agingPace = 32
	// The ghost table takes this fraction of the tier.
	ghostShare = 256

	// The usage byte is a birth stamp above a count of reads. Hits and hands
	// update it under different locks; a lost update costs an item one lap.
	readsMask  = 3
	stampShift = 2
	// The stamp advances stampsPerFill times while a tier's worth of items is
	// stored. An item is safe for its first safeStamps.
	stampsPerFill = 32
	safeStamps    = 2

	// One call to Victims holds the lock for at most maxSteps, and stops once it
	// has found batchBytes.
	maxSteps   = 2048
	batchBytes = 16 << 10
)

type policy struct {
	hands         [queues]hand
	bytes         [queues]int64
	items         int
	promotedBytes int64 // on probation

	stamp      uint8
	sinceStamp int64 // bytes stored
	sinceAging int   // evictions from probation

	// ghosts remembers one byte of the hash of items evicted from probation, until
	// another takes the place.
	ghosts []byte
}

type hand struct {
	page   int32
	chunk  int
	barren bool // nothing has been evicted in this lap
}

// Touch records a read of an item. It takes no lock.
func (t *Tier) Touch(location uint64) {
	if usage := &t.memory[location*chunkAlignment+usageAt]; *usage&readsMask != readsMask {
		*usage++
	}
}

// ghost returns the place in the ghost table for a hash, and the byte that
// stands for it. The table remembers about as many items as the tier holds.
func (p *policy) ghost(hash uint64) (*byte, byte) {
	size := min(1<<bits.Len(uint(p.items)), len(p.ghosts))
	return &p.ghosts[hash>>8%uint64(size)], byte(hash) | 1
}

// admit queues a new item.
func (t *Tier) admit(location, hash uint64, arrival tier.Arrival) {
	p := &t.policy
	c := t.chunk(location)
	if place, mark := p.ghost(hash); *place == mark {
		*place, arrival = 0, tier.Kept
	}
	c[usageAt] = p.stamp << stampShift
	switch arrival {
	case tier.Kept:
		t.enqueue(location, mainQueue)
	case tier.Promoted:
		c[stateAt] |= promotedBit
		t.enqueue(location, probation)
	case tier.Written:
		t.enqueue(location, probation)
	}
	if p.sinceStamp += t.footprint(c); p.sinceStamp >= int64(t.limit)<<t.pageShift/stampsPerFill {
		p.stamp++
		p.sinceStamp = 0
	}
}

func (t *Tier) enqueue(location uint64, queue int) {
	c := t.chunk(location)
	if queue == mainQueue {
		c[stateAt] = c.kind() | mainQueue<<queueShift
	}
	t.count(location, +1)
}

func (t *Tier) dequeue(location uint64) { t.count(location, -1) }

func (t *Tier) count(location uint64, sign int) {
	p, c := &t.policy, t.chunk(location)
	bytes := int64(sign) * t.footprint(c)
	t.pageOf(location).queued[c.queue()] += uint16(sign)
	p.bytes[c.queue()] += bytes
	p.items += sign
	if c.promoted() {
		p.promotedBytes += bytes
	}
}

// Victims appends the next items to evict, up to dst's capacity. It may find
// none in one call; more is false only when the tier is empty.
func (t *Tier) Victims(dst []Chunk) (victims []Chunk, more bool) {
	t.mu.Lock()
	defer t.mu.Unlock()
	p := &t.policy
	var found int64
	for steps := 0; steps < maxSteps && p.items > 0 && found < batchBytes && len(dst) < cap(dst); steps++ {
		queue := mainQueue
		if p.bytes[probation]*probationShare > t.usedBytes && (p.sinceAging < agingPace || p.bytes[mainQueue] == 0) {
			queue = probation
		}
		location, ok := t.advance(queue)
		if !ok || !t.judge(location, queue) {
			continue
		}
		victim := t.describe(location)
		if queue == probation {
			place, mark := p.ghost(victim.Hash)
			*place = mark
			p.sinceAging++
		}
		p.hands[queue].barren = false
		found += t.footprint(t.chunk(location))
		dst = append(dst, victim)
	}
	return dst, p.items > 0
}

// advance moves a queue's hand to its next item in the page, or to the next page.
func (t *Tier) advance(queue int) (location uint64, ok bool) {
	h := &t.policy.hands[queue]
	if p := &t.pages[h.page]; p.queued[queue] > 0 {
		for h.chunk < int(p.carved) {
			location = t.locate(h.page, h.chunk)
			h.chunk++
			if c := chunk(t.memory[location*chunkAlignment:]); c.startsItem() && c.queue() == queue {
				return location, true
			}
		}
	}
	h.chunk = 0
	if h.page++; h.page >= t.touched {
		if h.barren {
			t.policy.stamp++ // everything was too young, yet room is needed
		}
		h.page, h.barren = 0, true
	}
	return 0, false
}

// judge reports whether the item under a hand should be evicted.
func (t *Tier) judge(location uint64, queue int) bool {
	p := &t.policy
	if queue == mainQueue {
		p.sinceAging = 0
	}
	usage := &t.memory[location*chunkAlignment+usageAt]
	seen := *usage
	switch age := (p.stamp<<stampShift - seen&^readsMask) >> stampShift; {
	case age < safeStamps:
	case seen&readsMask == 0:
		return queue == mainQueue || p.promotedBytes*2 <= p.bytes[probation] || t.chunk(location).promoted()
	case queue == probation:
		*usage = seen&^readsMask | seen&readsMask/2 // a burst of reads has bought the place, and buys one lap at most
		t.dequeue(location)
		t.enqueue(location, mainQueue)
	default:
		*usage = seen - 1
	}
	return false
}

// MostUse is the highest use that an item can have: one for each read that is remembered, and
// one for being in the main queue.
const MostUse = readsMask + 1

// Items appends the items of page n that have at least some use. more says whether there are
// further pages.
func (t *Tier) Items(dst []Chunk, n, leastUse int) (items []Chunk, more bool) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if n >= int(t.touched) {
		return dst, false
	}
	for i := range int(t.pages[n].carved) {
		location := t.locate(int32(n), i)
		if c := t.chunk(location); c.startsItem() && int(c[usageAt]&readsMask)+c.queue() >= leastUse {
			dst = append(dst, t.describe(location))
		}
	}
	return dst, true
}
