package memtier

import (
	"math"

	"nhcd/internal/arena"
	"nhcd/internal/memfile"
)

// Save leaves the pages in their file for the next Attach. No item may be changing.
func (t *Tier) Save() error {
	items := int(t.collect().items)
	t.pool.mu.Lock()
	defer t.pool.mu.Unlock()
	image := memfile.Image{PageSize: 1 << t.pageShift, Items: items, Pages: make([]memfile.Entry, t.pool.touched.Load())}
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
	for _, p := range t.partitions {
		p.mu.Lock()
	}
	t.pool.mu.Lock()
	found := t.file.Found.Pages
	// The tier may have been larger. Then it shrinks as after a Resize.
	t.setLimit(max(t.pool.limit.Load(), int32(len(found))))
	if size := min(len(found)<<t.pageShift, len(t.memory)); size > 0 {
		// What is refused stays out of the file, and so is not intact.
		_ = arena.Commit(arena.Prefix{Of: t.arena, Size: t.start + size}, arena.Prefix{Of: t.pageTable, Size: t.pageTableSize(size)})
	}
	t.file.Attach(t.arena, t.offset(t.pool.touched.Load()))
	t.pool.unlock()
	for _, p := range t.partitions {
		p.mu.Unlock()
	}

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
		if items, hasChains = t.home.Load().adoptPage(items[:0], int32(n), entry); hasChains {
			chained = append(chained, int32(n))
		}
		adopt(items)
	}
	isLost := func(location uint64) bool {
		n := int(t.pageNumber(location))
		return n >= len(lost) || lost[n]
	}
	for _, n := range chained {
		items = t.home.Load().adoptChains(items[:0], n, isLost)
		adopt(items)
	}

	t.pool.mu.Lock()
	defer t.pool.unlock()
	t.file.Found.Pages = nil
	t.followWanted()
	t.file.Release(t.offset(t.pool.touched.Load()))
	return lostPages
}

func (t *Tier) hasClass(chunkSize int) bool {
	return chunkSize <= t.pieceSize() && t.partitions[0].classes[t.classOf[chunkSize/chunkAlignment]].size == chunkSize
}

// adoptPage takes page n into use, and appends its items that are one chunk each.
func (p *partition) adoptPage(dst []Chunk, n int32, entry memfile.Entry) (items []Chunk, hasChains bool) {
	p.mu.Lock()
	defer p.unlock()
	p.pool.mu.Lock()
	for free := p.pool.touched.Swap(n + 1); free < n; free++ {
		p.push(&p.pool.free, free)
	}
	p.pool.inUse.Add(1)
	p.pool.unlock()

	page := &p.pages[n]
	page.owner.Store(p.id)
	page.class, page.chunkSize = p.classOf[entry.ChunkSize/chunkAlignment], int32(entry.ChunkSize)
	page.used, page.carved = entry.Chunks, entry.Chunks
	page.firstExpiry.Store(math.MaxUint32)
	p.view.usedBytes += int64(entry.Chunks) * int64(entry.ChunkSize)
	p.reopen(n)
	for i := range int(entry.Chunks) {
		switch location := p.locate(n, i); p.chunk(location).kind() {
		case kindFree:
			p.release(location)
		case kindWhole:
			dst = append(dst, p.adoptItem(location))
		default:
			hasChains = true
		}
	}
	return dst, hasChains
}

func (p *partition) adoptItem(location uint64) Chunk {
	p.count(location, +1)
	p.noteExpiry(location, p.chunk(location).record().Expiry())
	return p.describe(location)
}

// adoptChains appends the larger items that start in page n. It frees what is left of those
// that have lost a chunk.
func (p *partition) adoptChains(dst []Chunk, n int32, isLost func(location uint64) bool) []Chunk {
	p.mu.Lock()
	defer p.unlock()
	for i := range int(p.pages[n].carved) {
		first := p.locate(n, i)
		c := p.chunk(first)
		if c.kind() != kindHead && (c.kind() != kindPiece || !isLost(c.previous())) {
			continue
		}
		// The hash has a new seed.
		hash, location := p.describe(first).Hash, c.next()
		for ; location != endOfChain && !isLost(location); location = p.chunk(location).next() {
			p.chunk(location).setPieceHash(hash)
		}
		if c.kind() == kindHead && location == endOfChain {
			dst = append(dst, p.adoptItem(first))
			continue
		}
		for end := location; first != end; first = location {
			location = p.chunk(first).next()
			p.release(first)
		}
	}
	return dst
}
