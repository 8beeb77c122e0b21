package memtier

// vacateCandidates is how many of a class's pages Vacate compares.
const vacateCandidates = 32

// Vacate picks a page whose chunks fit elsewhere in their class, closes it, and
// appends those chunks. Once the caller has moved them the page is free; if a
// Move fails the caller must Reopen it. Vacate looks in the handle's partition
// first, and appends nothing if no class of any partition has a page to spare.
func (t *Tier) Vacate(dst []Chunk) []Chunk {
	first := int(t.home.Load().id) - 1
	for i := range t.partitions {
		if p := t.partitions[(first+i)%len(t.partitions)]; p.spare.Load() > 0 {
			if chunks := p.vacate(dst); len(chunks) > len(dst) {
				return chunks
			}
		}
	}
	return dst
}

func (p *partition) vacate(dst []Chunk) []Chunk {
	p.lock()
	defer p.unlock()
	if p.sparePages == 0 {
		return dst
	}
	richest := &p.classes[0]
	for i := range p.classes {
		if c := &p.classes[i]; c.spare() > richest.spare() {
			richest = c
		}
	}
	emptiest := richest.open.head
	for n, seen := emptiest, 0; n != noPage && seen < vacateCandidates; n, seen = p.pages[n].next, seen+1 {
		if p.pages[n].used < p.pages[emptiest].used {
			emptiest = n
		}
	}
	p.close(emptiest)
	return p.occupants(dst, emptiest)
}

// Reopen gives up on vacating the page of a chunk.
func (t *Tier) Reopen(c Chunk) { t.reopenBelowLimit(t.pageNumber(c.Location)) }

func (s *shared) reopenBelowLimit(n int32) {
	if p := s.lockListable(n); p != nil {
		if s.pages[n].closed && n < s.pool.limit.Load() {
			p.reopen(n)
		}
		p.unlock()
	}
}

// Move copies a chunk out of a closed page and returns its new location, which
// is the old one if the chunk has been freed meanwhile. It returns false if
// there is no room. The caller holds the lock of c.Hash, and says whether the
// index has an item at this location.
func (t *Tier) Move(c Chunk, startsItem bool) (location uint64, ok bool) {
	n := t.pageNumber(c.Location)
	owner, home := t.lockOwner(n), t.home.Load()
	if owner == nil {
		return c.Location, true
	}
	location, ok = owner.move(c, startsItem)
	if owner.unlock(); ok || owner == home {
		return location, ok
	}
	// The room that the caller makes by evicting is in its own partition.
	home.lock()
	defer home.unlock()
	if !home.takeOver(n) {
		return 0, false
	}
	return home.move(c, startsItem)
}

func (p *partition) move(c Chunk, startsItem bool) (location uint64, ok bool) {
	page := p.pageOf(c.Location)
	if !page.closed || !startsItem && !p.isPiece(c) {
		return c.Location, true
	}
	if !p.reserve(layout{class: page.class}) {
		return 0, false
	}
	location = p.allocate(page.class)
	moved := p.chunk(location)
	copy(moved, p.chunk(c.Location))
	if startsItem {
		p.count(c.Location, -1)
		p.count(location, +1)
		p.noteExpiry(location, moved.record().Expiry())
	} else {
		p.chunk(moved.previous()).setNext(location)
		p.relist(location)
	}
	if next := moved.next(); next != endOfChain {
		p.chunk(next).setPrevious(location)
	}
	p.release(c.Location)
	return location, true
}

// relist tells an item's head where one of its pieces has gone.
func (s *shared) relist(location uint64) {
	c := s.chunk(location)
	for i := range maxListed {
		if c = s.chunk(c.previous()); c.kind() == kindHead {
			c.list().set(i, location)
			return
		}
	}
}

// isPiece reports whether c is a piece of the item with its hash. The page may
// have changed class since c was listed, leaving c in the middle of a value.
func (s *shared) isPiece(c Chunk) bool {
	p := s.pageOf(c.Location)
	offset := int(c.Location * chunkAlignment & (1<<s.pageShift - 1))
	if size := int(p.chunkSize); p.class < s.pieceClass(smallPiece) || offset%size != 0 || offset/size >= int(p.carved) {
		return false
	}
	piece := s.chunk(c.Location)
	return piece.kind() == kindPiece && piece.pieceHash() == c.Hash
}

func (s *shared) occupants(dst []Chunk, n int32) []Chunk {
	for i := range int(s.pages[n].carved) {
		if location := s.locate(n, i); s.chunk(location).kind() != kindFree {
			dst = append(dst, s.describe(location))
		}
	}
	return dst
}
