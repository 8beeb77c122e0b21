package memtier

import (
	"sync"
	"sync/atomic"
)

// viewError is the inverse of the share of the tier by which the totals may be out of date.
const viewError = 512

// counts are the sums that eviction goes by.
type counts struct {
	usedBytes     int64
	bytes         [queues]int64
	items         int64
	promotedBytes int64 // on probation
	sinceStamp    int64 // bytes stored
}

func (c *counts) addChange(from, to *counts) {
	c.usedBytes += to.usedBytes - from.usedBytes
	for queue := range queues {
		c.bytes[queue] += to.bytes[queue] - from.bytes[queue]
	}
	c.items += to.items - from.items
	c.promotedBytes += to.promotedBytes - from.promotedBytes
	c.sinceStamp += to.sinceStamp - from.sinceStamp
}

// totals are the counts of the whole tier. A partition changes only its view of them, and now
// and then reports the difference. So its view has all of its own work, and lacks a little of the
// others'. No partition knows its own share, so nothing is recounted when a page changes owners.
type totals struct {
	stamp atomic.Uint32 // the birth stamp of new items
	_     gap

	mu sync.Mutex
	counts
	_ gap
}

// report adds the partition's changes to the totals, and takes those as its view.
func (p *partition) report() {
	t := &p.totals
	t.mu.Lock()
	if t.addChange(&p.reported, &p.view); t.sinceStamp >= p.bytesPerStamp() {
		t.stamp.Add(1)
		t.sinceStamp = 0
	}
	p.view, p.reported, p.stamp = t.counts, t.counts, uint8(t.stamp.Load())
	t.mu.Unlock()
	p.untilReport = int64(p.pool.limit.Load()) << p.pageShift / int64(viewError*len(p.partitions))
}

// followStamp keeps a partition that is seldom used from going by an old view.
func (p *partition) followStamp() {
	if p.stamp != uint8(p.totals.stamp.Load()) {
		p.report()
	}
}

// collect has every partition report, and returns the totals. They are exact if nothing else
// is going on.
func (s *shared) collect() (sum counts) {
	for _, p := range s.partitions {
		p.lock()
		p.report()
		sum = p.view
		p.mu.Unlock()
	}
	return sum
}
