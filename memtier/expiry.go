package memtier

import (
	"math"

	"nhcd/internal/item"
)

// noteExpiry keeps a page's firstExpiry true.
func (s *shared) noteExpiry(location uint64, expiry uint32) {
	first := &s.pageOf(location).firstExpiry
	for expiry != 0 {
		if known := first.Load(); known <= expiry || first.CompareAndSwap(known, expiry) {
			return
		}
	}
}

// Expired appends the dead items of the next page that may have some. lapped
// says that the search has reached the end of the arena, and starts over.
func (t *Tier) Expired(dst []Chunk, now uint32) (dead []Chunk, lapped bool) {
	for range maxSteps {
		n := t.expiryHand.Add(1) - 1
		if n >= t.pool.touched.Load() {
			t.expiryHand.Store(0)
			return dst, true
		}
		page := &t.pages[n]
		if page.firstExpiry.Load() > now {
			continue
		}
		p := t.lockListable(n)
		if p == nil {
			continue
		}
		page.firstExpiry.Store(math.MaxUint32)
		for i := range int(page.carved) {
			location := t.locate(n, i)
			if c := t.chunk(location); c.startsItem() {
				// The dead count too: one that moves away first must be found again.
				expiry := c.record().Expiry()
				t.noteExpiry(location, expiry)
				if item.Expired(expiry, now) {
					dst = append(dst, t.describe(location))
				}
			}
		}
		p.mu.Unlock()
		break
	}
	return dst, false
}

// LongestIdle returns the most seconds for which an item has gone unused, among samples from all
// over the tier.
func (t *Tier) LongestIdle(now uint32) (longest uint32) {
	const pages, chunks = 256, 8
	touched := t.pool.touched.Load()
	for n := int32(0); n < touched; n += touched/pages + 1 {
		p := t.lockListable(n)
		if p == nil {
			continue
		}
		carved := int(t.pages[n].carved)
		for i := 0; i < carved; i += carved/(chunks*max(1, pages/int(touched))) + 1 {
			if c := t.chunk(t.locate(n, i)); c.startsItem() {
				longest = max(longest, c.record().Idle(now))
			}
		}
		p.mu.Unlock()
	}
	return longest
}
