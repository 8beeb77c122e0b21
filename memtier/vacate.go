package memtier

// vacateCandidates is how many of a class's pages Vacate compares.
const vacateCandidates = 32

// Vacate picks a page whose chunks fit elsewhere in their class, closes it, and
// appends those chunks. Once the caller has moved them the page is free; if a
// Move fails the caller must Reopen it. Vacate appends nothing if no class has
// a page to spare.
func (t *Tier) Vacate(dst []Chunk) []Chunk {
	t.mu.Lock()
	defer t.unlock()
	if t.sparePages == 0 {
		return dst
	}
	richest := &t.classes[0]
	for i := range t.classes {
		if c := &t.classes[i]; c.spare() > richest.spare() {
			richest = c
		}
	}
	emptiest := richest.open.head
	for n, seen := emptiest, 0; n != noPage && seen < vacateCandidates; n, seen = t.pages[n].next, seen+1 {
		if t.pages[n].used < t.pages[emptiest].used {
			emptiest = n
		}
	}
	t.close(emptiest)
	return t.occupants(dst, emptiest)
}

// Reopen gives up on vacating the page of a chunk.
func (t *Tier) Reopen(c Chunk) {
	t.mu.Lock()
	defer t.unlock()
	if n := t.pageNumber(c.Location); t.pages[n].closed && n < t.limit {
		t.reopen(n)
	}
}

// Move copies a chunk out of a closed page and returns its new location, which
// is the old one if the chunk has been freed meanwhile. It returns false if
// there is no room. The caller holds the lock of c.Hash, and says whether the
// index has an item at this location.
func (t *Tier) Move(c Chunk, startsItem bool) (location uint64, ok bool) {
	t.mu.Lock()
	defer t.unlock()
	p := t.pageOf(c.Location)
	if !p.closed || !startsItem && !t.isPiece(c) {
		return c.Location, true
	}
	if !t.fits(layout{class: p.class}) {
		return 0, false
	}
	location = t.allocate(p.class)
	moved := t.chunk(location)
	copy(moved, t.chunk(c.Location))
	if startsItem {
		t.dequeue(c.Location)
		t.enqueue(location, moved.queue())
		t.noteExpiry(location, moved.record().Expiry())
	} else {
		t.chunk(moved.previous()).setNext(location)
	}
	if next := moved.next(); next != endOfChain {
		t.chunk(next).setPrevious(location)
	}
	t.release(c.Location)
	return location, true
}

// isPiece reports whether c is a piece of the item with its hash. The page may
// have changed class since c was listed, leaving c in the middle of a value.
func (t *Tier) isPiece(c Chunk) bool {
	p := t.pageOf(c.Location)
	offset := int(c.Location * chunkAlignment & (1<<t.pageShift - 1))
	if p.class != t.pieceClass() || offset%t.pieceSize() != 0 || offset/t.pieceSize() >= int(p.carved) {
		return false
	}
	piece := t.chunk(c.Location)
	return piece.kind() == kindPiece && piece.pieceHash() == c.Hash
}

func (t *Tier) occupants(dst []Chunk, n int32) []Chunk {
	for i := range int(t.pages[n].carved) {
		if location := t.locate(n, i); t.chunk(location).kind() != kindFree {
			dst = append(dst, t.describe(location))
		}
	}
	return dst
}

// Yield sets how many bytes of the tier's size are kept free of items, for the
// index to use. Pages that are in the way stay in use until Trespassers comes to them.
func (t *Tier) Yield(bytes int64) {
	t.mu.Lock()
	defer t.unlock()
	t.wanted = max(0, t.capacity-int32((bytes+1<<t.pageShift-1)>>t.pageShift))
	t.followWanted()
}

// Capacity returns what Room would be with no items, once all that is yielded has been cleared.
func (t *Tier) Capacity() int64 {
	t.mu.Lock()
	defer t.mu.Unlock()
	return int64(t.wanted) << t.pageShift
}

// followWanted lowers the limit only past pages that are not resident. To close the others all
// at once would leave writers no room until the last had been cleared.
func (t *Tier) followWanted() { t.setLimit(max(t.wanted, min(t.limit, t.touched))) }

func (t *Tier) setLimit(limit int32) {
	for n := limit; n < min(t.limit, t.touched); n++ {
		if t.pages[n].used == 0 {
			t.unlink(&t.freePages, n)
		} else {
			t.close(n)
		}
	}
	for n := t.limit; n < min(limit, t.touched); n++ {
		if t.pages[n].used == 0 {
			t.push(&t.freePages, n)
		} else {
			t.reopen(n)
		}
	}
	t.limit = limit
}

// Trespassers returns yielded pages that are empty to the system. It closes the next one that
// is not, and appends its chunks for the caller to Move.
func (t *Tier) Trespassers(dst []Chunk) []Chunk {
	for done := false; !done; {
		dst, done = t.retreat(dst)
	}
	return dst
}

func (t *Tier) retreat(dst []Chunk) (_ []Chunk, done bool) {
	const pagesPerLock = 64
	t.mu.Lock()
	defer t.unlock()
	resident := t.touched
	for ; t.touched > t.wanted && resident-t.touched < pagesPerLock; t.touched-- {
		if t.setLimit(min(t.limit, t.touched-1)); t.pages[t.touched-1].used > 0 {
			dst, done = t.occupants(dst, t.touched-1), true
			break
		}
	}
	if t.arena.Release(t.offset(t.touched), t.offset(resident)); t.file != nil {
		t.file.Release(t.offset(t.touched))
	}
	return dst, done || t.touched <= t.wanted
}
