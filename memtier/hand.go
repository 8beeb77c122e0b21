package memtier

import "sync/atomic"

// pagesPerClaim keeps partitions from meeting at a cursor for every few large items.
const pagesPerClaim = 4

// A cursor is how far a queue's hand has come in its lap of the arena. Partitions claim the
// pages ahead of it, a few at a time.
type cursor struct {
	next   atomic.Int32
	_      gap
	barren atomic.Bool // nothing has been evicted in this lap
	_      gap
}

func (c *cursor) noteVictim() {
	if c.barren.Load() {
		c.barren.Store(false)
	}
}

// A hand is where a partition is among the pages that it has claimed. If it falls idle, what is
// left of them waits for the next lap.
type hand struct {
	page, end int32
	chunk     int
}

// advance moves a queue's hand to its next item in the page, or to a later page. It counts the
// pages that it passes over in steps.
func (p *partition) advance(queue int, steps *int) (location uint64, ok bool) {
	h := &p.hands[queue]
	if n := h.page; n < h.end && p.pages[n].mayHave(queue) {
		if !p.owns(n) {
			// The lock may have been dropped, and the hand moved by another caller.
			if p.takeOver(n) || h.page != n {
				return 0, false
			}
		} else if location, ok = p.nextInPage(h, queue); ok {
			return location, true
		}
	}
	if h.page, h.chunk = h.page+1, 0; h.page >= h.end {
		h.page, h.end = p.claim(queue, steps)
	}
	return 0, false
}

// mayHave is only a hint without the owner's lock. At worst, an item gets one more lap.
func (p *page) mayHave(queue int) bool { return p.queued[queue] > 0 && !p.adopting }

func (p *partition) nextInPage(h *hand, queue int) (location uint64, ok bool) {
	for carved := int(p.pages[h.page].carved); h.chunk < carved; {
		location = p.locate(h.page, h.chunk)
		h.chunk++
		if c := chunk(p.memory[location*chunkAlignment:]); c.startsItem() && c.queue() == queue {
			return location, true
		}
	}
	return 0, false
}

// claim returns the next pages of a queue's lap, from the first that has something to judge.
func (p *partition) claim(queue int, steps *int) (first, end int32) {
	c := &p.cursors[queue]
	for {
		next, touched := c.next.Load(), p.pool.touched.Load()
		if first = next; next >= touched {
			first = 0
		}
		for ; first < touched && *steps < maxSteps && !p.pages[first].mayHave(queue); first++ {
			*steps++
		}
		if end = min(first+pagesPerClaim, touched); !c.next.CompareAndSwap(next, end) {
			continue
		}
		if next >= touched && c.barren.Swap(true) {
			p.totals.stamp.Add(1) // everything was too young, yet room is needed
		}
		p.followStamp()
		return first, end
	}
}
