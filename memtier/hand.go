package memtier

import (
	"sync/atomic"

	"nhcd/internal/arena"
	"nhcd/internal/eviction"
)

// pagesPerClaim keeps partitions from meeting at a cursor for every few large items.
const pagesPerClaim = 4

// A cursor counts the claims of a queue's hands. Partitions take the pages ahead of it, a few at a time.
type cursor struct {
	claims atomic.Uint32
	_      gap
}

// A hand is where a partition is among the pages that it has claimed. If it falls idle, what is
// left of them waits for the next lap. The hand of the owned items judges the copies too.
type hand struct {
	queue     int
	page, end int32
	chunk     int
	judge     eviction.Judge
	partial   eviction.Group // stands in for the page's, when only its copies are seen
}

// advance moves a hand to its next victim in the page, or to a later page. It counts the chunks and
// pages that it passes over in steps.
func (p *partition) advance(h *hand, steps *int) (location uint64, bytes int64, ok bool) {
	if n := h.page; n < h.end && h.wants(&p.pages[n]) && (h.chunk > 0 || !p.passes(h, n)) {
		if !p.owns(n) {
			// The lock may have been dropped, and the hand moved by another caller.
			if p.takeOver(n) || h.page != n {
				return 0, 0, false
			}
		} else if location, bytes, ok = p.nextInPage(h, steps); ok {
			return location, bytes, true
		}
	}
	if h.page, h.chunk = h.page+1, 0; h.page >= h.end {
		h.page, h.end = p.claim(h.queue)
	}
	return 0, 0, false
}

// wants and passes go by hints, without the owner's lock. At worst, an item gets one more lap.
func (h *hand) wants(p *page) bool {
	return (p.queued[copies] > 0 || h.queue == owned && p.queued[owned] > 0) && !p.adopting
}

func (p *partition) passes(h *hand, n int32) bool {
	page := &p.pages[n]
	return h.queue == owned && h.judge.Passes(p.policy, &page.group, int(page.queued[owned]+page.queued[copies]))
}

func (p *partition) nextInPage(h *hand, steps *int) (location uint64, bytes int64, ok bool) {
	const ahead = 8 // chunks
	page := &p.pages[h.page]
	size, carved := int(page.chunkSize), int(page.carved)
	memory := p.memory[int(h.page)<<p.pageShift:][:carved*size]
	if h.chunk == 0 {
		for i := range min(ahead, carved) {
			arena.Prefetch(&memory[i*size])
		}
		if h.queue == owned {
			h.judge.Visit(p.policy, &page.group)
		} else {
			h.partial.Reset(p.policy.Now())
			h.judge.Visit(p.policy, &h.partial)
		}
	}
	for i := h.chunk; i < carved; i++ {
		if i+ahead < carved {
			arena.Prefetch(&memory[(i+ahead)*size])
		}
		if c := chunk(memory[i*size:][:size]); c.startsItem() && c.queue() >= h.queue {
			if bytes = int64(size); c.kind() != kindWhole {
				bytes = p.footprint(c)
			}
			if h.judge.Evicts((*eviction.History)(&c[historyAt]), int(bytes)) {
				*steps, h.chunk = *steps+i-h.chunk, i+1
				return p.locate(h.page, i), bytes, true
			}
		}
	}
	*steps += max(0, carved-h.chunk)
	return 0, 0, false
}

// claim returns the next pages of a queue's lap. A lap jumps about, so that any part of it is a fair
// sample of the tier, in whatever order that was filled.
func (p *partition) claim(queue int) (first, end int32) {
	touched := p.pool.touched.Load()
	if groups := uint64(touched/pagesPerClaim + 1); groups != p.groups {
		p.groups, p.stride = groups, goldenStride(groups)
	}
	first = int32(uint64(p.cursors[queue].claims.Add(1))*p.stride%p.groups) * pagesPerClaim
	return first, min(first+pagesPerClaim, touched)
}

// goldenStride returns the step that goes through some places most evenly, and through all.
func goldenStride(places uint64) uint64 {
	for stride := places * 618 / 1000; ; stride++ {
		a, b := places, stride
		for b != 0 {
			a, b = b, a%b
		}
		if a == 1 {
			return stride
		}
	}
}
