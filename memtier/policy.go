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

// Touch records a read of an item. It takes no lock.
func (t *Tier) Touch(location uint64) {
	if usage := &t.memory[location*chunkAlignment+usageAt]; *usage&readsMask != readsMask {
		*usage++
	}
}

// ghost returns the place in the ghost table for a hash, and the byte that stands for it. The
// table remembers items evicted from probation until others take their places, about as many as
// the tier holds. Partitions share it without a lock; a lost update misplaces one item.
func (p *partition) ghost(hash uint64) (*byte, byte) {
	size := min(1<<bits.Len(uint(max(0, p.view.items))), p.ghostsSize.Load())
	return &p.ghosts.Bytes[hash>>8%uint64(size)], byte(hash) | 1
}

// admit queues a new item.
func (p *partition) admit(location, hash uint64, arrival tier.Arrival) {
	p.followStamp()
	c := p.chunk(location)
	if place, mark := p.ghost(hash); *place == mark {
		*place, arrival = 0, tier.Kept
	}
	c[usageAt] = p.stamp << stampShift
	switch arrival {
	case tier.Kept:
		p.enqueue(location, mainQueue)
	case tier.Promoted:
		c[stateAt] |= promotedBit
		p.enqueue(location, probation)
	case tier.Written:
		p.enqueue(location, probation)
	}
	if p.view.sinceStamp += p.footprint(c); p.view.sinceStamp >= p.bytesPerStamp() {
		p.report()
	}
}

func (s *shared) bytesPerStamp() int64 {
	return max(1, int64(s.pool.limit.Load())<<s.pageShift/stampsPerFill)
}

func (p *partition) enqueue(location uint64, queue int) {
	c := p.chunk(location)
	if queue == mainQueue {
		c[stateAt] = c.kind() | mainQueue<<queueShift
	}
	p.count(location, +1)
}

func (p *partition) dequeue(location uint64) { p.count(location, -1) }

func (p *partition) count(location uint64, sign int64) {
	c := p.chunk(location)
	bytes := p.footprint(c)
	p.untilReport -= bytes
	p.pageOf(location).queued[c.queue()] += uint16(sign)
	p.view.bytes[c.queue()] += sign * bytes
	p.view.items += sign
	if c.promoted() {
		p.view.promotedBytes += sign * bytes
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
	p.followStamp()
	view := &p.view
	var found int64
	for steps := 0; steps < maxSteps && view.items > 0 && found < batchBytes && len(dst) < cap(dst); steps++ {
		queue := mainQueue
		if view.bytes[probation]*probationShare > view.usedBytes && (p.sinceAging < agingPace || view.bytes[mainQueue] <= 0) {
			queue = probation
		}
		location, ok := p.advance(queue, &steps)
		if !ok || !p.judge(location, queue) {
			continue
		}
		victim := p.describe(location)
		if queue == probation {
			place, mark := p.ghost(victim.Hash)
			*place = mark
			p.sinceAging++
		}
		p.cursors[queue].noteVictim()
		found += p.footprint(p.chunk(location))
		dst = append(dst, victim)
	}
	return dst
}

// judge reports whether the item under a hand should be evicted.
func (p *partition) judge(location uint64, queue int) bool {
	if queue == mainQueue {
		p.sinceAging = 0
	}
	usage := &p.memory[location*chunkAlignment+usageAt]
	seen := *usage
	switch age := (p.stamp<<stampShift - seen&^readsMask) >> stampShift; {
	case age < safeStamps:
	case seen&readsMask == 0:
		return queue == mainQueue || p.view.promotedBytes*2 <= p.view.bytes[probation] || p.chunk(location).promoted()
	case queue == probation:
		*usage = seen&^readsMask | seen&readsMask/2 // a burst of reads has bought the place, and buys one lap at most
		p.dequeue(location)
		p.enqueue(location, mainQueue)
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
	if n >= int(t.pool.touched.Load()) {
		return dst, false
	}
	p := t.lockListable(int32(n))
	if p == nil {
		return dst, true
	}
	defer p.mu.Unlock()
	for i := range int(t.pages[n].carved) {
		location := t.locate(int32(n), i)
		if c := t.chunk(location); c.startsItem() && int(c[usageAt]&readsMask)+c.queue() >= leastUse {
			dst = append(dst, t.describe(location))
		}
	}
	return dst, true
}
