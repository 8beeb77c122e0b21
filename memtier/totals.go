package memtier

import "sync"

// viewError is the inverse of the share of the tier by which the totals may be out of date.
const viewError = 512

// counts are the sums that eviction goes by.
type counts struct {
	usedBytes int64
	bytes     [queues]int64
	items     int64
}

func (c *counts) addChange(from, to *counts) {
	c.usedBytes += to.usedBytes - from.usedBytes
	for queue := range queues {
		c.bytes[queue] += to.bytes[queue] - from.bytes[queue]
	}
	c.items += to.items - from.items
}

// totals are the counts of the whole tier. A partition changes only its view of them, and now
// and then reports the difference. So its view has all of its own work, and lacks a little of the
// others'. No partition knows its own share, so nothing is recounted when a page changes owners.
type totals struct {
	_  gap
	mu sync.Mutex
	counts
	_ gap
}

// report adds the partition's changes to the totals, and takes those as its view.
func (p *partition) report() {
	t := &p.totals
	t.mu.Lock()
	t.addChange(&p.reported, &p.view)
	p.policy.Advance(p.stored, p.unixNow)
	p.view, p.reported, p.stored = t.counts, t.counts, 0
	t.mu.Unlock()
	p.untilReport = int64(p.pool.limit.Load()) << p.pageShift / int64(viewError*len(p.partitions))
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
