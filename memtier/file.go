package memtier

import (
	"math"

	"nhcd/internal/arena"
	"nhcd/internal/memfile"
)

// Save leaves the pages in their file for the next Attach. No item may be changing.
func (t *Tier) Save() error {
	t.mu.Lock()
	defer t.mu.Unlock()
	image := memfile.Image{PageSize: 1 << t.pageShift, Items: t.policy.items, Pages: make([]memfile.Entry, t.touched)}
	for n := range image.Pages {
		if p := &t.pages[n]; p.used > 0 {
			image.Pages[n] = memfile.Entry{ChunkSize: uint16(p.chunkSize), Chunks: p.carved}
		}
	}
	return t.file.Save(image)
}

// Attach moves the tier into its file. If pages were found there, the tier must be empty and
// in no other use. It takes them over, and gives their items to adopt, which must Free those
// that it does not want. Attach returns how many of the pages could not be used.
func (t *Tier) Attach(adopt func(items []Chunk)) (lostPages int) {
	t.mu.Lock()
	found := t.file.Found.Pages
	// The tier may have been larger. Then it shrinks as after a Resize.
	t.setLimit(max(t.limit, int32(len(found))))
	if size := min(len(found)<<t.pageShift, len(t.memory)); size > 0 {
		// What is refused stays out of the file, and so is not intact.
		_ = arena.Commit(arena.Prefix{Of: t.arena, Size: t.start + size}, arena.Prefix{Of: t.pageTable, Size: t.pageTableSize(size)})
	}
	t.file.Attach(t.arena, t.offset(t.touched))
	t.unlock()

	// The file may be larger than the memory, so a page's items are entered while it is at hand.
	var items []Chunk
	var chained []int32
	lost := make([]bool, len(found))
	for n, entry := range found {
		if entry.Chunks == 0 {
			continue
		}
		if lost[n] = !t.hasClass(int(entry.ChunkSize)) || !t.file.IsIntact(n); lost[n] {
			lostPages++
			continue
		}
		var hasChains bool
		if items, hasChains = t.adoptPage(items[:0], int32(n), entry); hasChains {
			chained = append(chained, int32(n))
		}
		adopt(items)
	}
	isLost := func(location uint64) bool {
		n := int(t.pageNumber(location))
		return n >= len(lost) || lost[n]
	}
	for _, n := range chained {
		items = t.adoptChains(items[:0], n, isLost)
		adopt(items)
	}

	t.mu.Lock()
	defer t.unlock()
	t.file.Found.Pages = nil
	t.followWanted()
	t.file.Release(t.offset(t.touched))
	return lostPages
}

func (t *Tier) hasClass(chunkSize int) bool {
	return chunkSize <= t.pieceSize() && t.classes[t.classOf[chunkSize/chunkAlignment]].size == chunkSize
}

// adoptPage takes page n into use, and appends its items that are one chunk each.
func (t *Tier) adoptPage(dst []Chunk, n int32, entry memfile.Entry) (items []Chunk, hasChains bool) {
	t.mu.Lock()
	defer t.unlock()
	for ; t.touched < n; t.touched++ {
		t.push(&t.freePages, t.touched)
	}
	t.touched++

	p := &t.pages[n]
	p.class, p.chunkSize = t.classOf[entry.ChunkSize/chunkAlignment], int32(entry.ChunkSize)
	p.used, p.carved = entry.Chunks, entry.Chunks
	p.firstExpiry.Store(math.MaxUint32)
	t.usedBytes += int64(entry.Chunks) * int64(entry.ChunkSize)
	t.reopen(n)
	for i := range int(entry.Chunks) {
		switch location := t.locate(n, i); t.chunk(location).kind() {
		case kindFree:
			t.release(location)
		case kindWhole:
			dst = append(dst, t.adoptItem(location))
		default:
			hasChains = true
		}
	}
	return dst, hasChains
}

func (t *Tier) adoptItem(location uint64) Chunk {
	t.count(location, +1)
	t.noteExpiry(location, t.Head(location).Expiry())
	return t.describe(location)
}

// adoptChains appends the larger items that start in page n. It frees what is left of those
// that have lost a chunk.
func (t *Tier) adoptChains(dst []Chunk, n int32, isLost func(location uint64) bool) []Chunk {
	t.mu.Lock()
	defer t.unlock()
	for i := range int(t.pages[n].carved) {
		first := t.locate(n, i)
		c := t.chunk(first)
		if c.kind() != kindHead && (c.kind() != kindPiece || !isLost(c.previous())) {
			continue
		}
		// The hash has a new seed.
		hash, location := t.describe(first).Hash, c.next()
		for ; location != endOfChain && !isLost(location); location = t.chunk(location).next() {
			t.chunk(location).setPieceHash(hash)
		}
		if c.kind() == kindHead && location == endOfChain {
			dst = append(dst, t.adoptItem(first))
			continue
		}
		for end := location; first != end; first = location {
			location = t.chunk(first).next()
			t.release(first)
		}
	}
	return dst
}
