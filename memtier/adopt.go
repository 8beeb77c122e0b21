package memtier

import (
	"math"
	"slices"
)

// An adoption takes the pages that Attach has found into use, in their order:
//
//	in file --load--> adopting --visit--> in use
//	   `----> free, if it is damaged
//
// A visit enters every item that has a chunk in the page. A chain leads to later pages, which are
// loaded early and stay closed until their own visit. So the pages of a chain are all closed until
// it has been entered, and only the adoption touches its chunks.
type adoption struct {
	*shared
	isLoaded  []bool // by page
	lostPages int
	items     []Chunk
}

// Adopt follows Attach, and may run beside any other use of the tier but Save and Close. It gives
// the items that were found to enter, a page's at a time and with no lock held. enter must put
// each into the index or Free it, with its shard locked; none is listed or moved before enter has
// returned. Adopt returns how many of the pages could not be used.
func (t *Tier) Adopt(enter func(items []Chunk)) (lostPages int) {
	a := adoption{shared: t.shared, isLoaded: make([]bool, t.foundPages)}
	for n := range t.foundPages {
		// The file may be larger than the memory, so a page's items are entered while it is at hand.
		if a.load(n) {
			a.visit(n, enter)
		}
	}
	for _, entry := range t.file.Found.Pages[t.foundPages:] {
		if entry.Chunks > 0 {
			a.lostPages++
		}
	}
	t.file.Found.Pages, t.foundPages = nil, 0
	return a.lostPages
}

// load gives page n to a partition unless that has been done, and reports whether it was intact.
func (a *adoption) load(n int32) bool {
	if n >= a.foundPages {
		return false
	}
	page, entry := &a.pages[n], a.file.Found.Pages[n]
	if page.owner.Load() != inFile {
		return a.isLoaded[n]
	}
	class, ok := a.classOfSize(int(entry.ChunkSize))
	if !ok || !a.file.IsIntact(int(n)) {
		a.lostPages++
		a.returnPage(n)
		return false
	}
	a.isLoaded[n] = true

	p := a.handles[int(n)%len(a.handles)].home.Load()
	p.lock()
	defer p.unlock()
	page.class, page.chunkSize = class, int32(entry.ChunkSize)
	page.used, page.carved, page.closed, page.adopting = entry.Chunks, entry.Chunks, true, true
	page.firstExpiry.Store(math.MaxUint32)
	page.owner.Store(p.id)
	p.view.usedBytes += int64(entry.Chunks) * int64(entry.ChunkSize)
	for i := range int(entry.Chunks) {
		switch location := a.locate(n, i); a.chunk(location).kind() {
		case kindFree:
			p.release(location)
		case kindHead, kindPiece:
			a.chunk(location)[stateAt] |= unadoptedBit
		}
	}
	return true
}

// classOfSize returns the class whose chunks have exactly that size.
func (s *shared) classOfSize(chunkSize int) (number uint8, ok bool) {
	if i := slices.Index(s.pieceSizes[:], chunkSize); i >= 0 {
		return s.pieceClass(i), true
	}
	number = s.classOf[min(chunkSize/chunkAlignment, len(s.classOf)-1)]
	return number, s.partitions[0].classes[number].size == chunkSize
}

// visit enters the items of a loaded page, and opens it.
func (a *adoption) visit(n int32, enter func(items []Chunk)) {
	p := a.lockAdopting(n)
	if p == nil {
		return
	}
	a.items = a.items[:0]
	var chained []uint64
	for i := range int(a.pages[n].carved) {
		location := a.locate(n, i)
		if c := a.chunk(location); c.kind() == kindWhole {
			p.countAdopted(location)
			a.items = append(a.items, a.describe(location))
		} else if c.isUnadopted() {
			chained = append(chained, location)
		}
	}
	p.unlock()

	// A broken chain may be all that the page has. Once it is freed, another item may lie there.
	var broken []uint64
	for _, location := range chained {
		if a.chunk(location).isUnadopted() {
			broken = a.followChain(broken, location)
		}
	}
	for _, location := range broken {
		p := a.lockOwner(a.pageNumber(location))
		p.release(location)
		p.unlock()
	}
	enter(a.items)

	if p = a.lockAdopting(n); p != nil {
		if a.pages[n].adopting = false; n < a.pool.limit.Load() {
			p.reopen(n)
		}
		p.unlock()
	}
}

// lockAdopting returns nil for a page that has been emptied since it was loaded.
func (a *adoption) lockAdopting(n int32) *partition {
	p := a.lockOwner(n)
	if p != nil && !a.pages[n].adopting {
		p.mu.Unlock()
		return nil
	}
	return p
}

func (p *partition) countAdopted(location uint64) {
	p.count(location, +1)
	p.noteExpiry(location, p.chunk(location).record().Expiry())
}

// followChain adds the item that a chunk is part of to a.items. If one of its pages is lost, it
// appends the chunks that still hang together to broken instead.
func (a *adoption) followChain(broken []uint64, first uint64) []uint64 {
	for a.chunk(first).kind() == kindPiece && a.load(a.pageNumber(a.chunk(first).previous())) {
		first = a.chunk(first).previous()
	}
	found, before := a.describe(first), len(broken)
	location := first
	for ; location != endOfChain && a.load(a.pageNumber(location)); location = a.chunk(location).next() {
		c := a.chunk(location)
		if c[stateAt] &^= unadoptedBit; c.kind() == kindPiece {
			c.setPieceHash(found.Hash) // the hash has a new seed
		}
		broken = append(broken, location)
	}
	if a.chunk(first).kind() != kindHead || location != endOfChain {
		return broken
	}
	p := a.lockOwner(a.pageNumber(first))
	p.countAdopted(first)
	p.unlock()
	a.items = append(a.items, found)
	return broken[:before]
}
