package memtier

import (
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

// Attach moves the tier into its file. If pages were found there, the tier must be empty and in
// no other use, and Adopt must follow. Until then they count as full, and are left alone. Attach
// reads none of them.
func (t *Tier) Attach() {
	for _, p := range t.partitions {
		p.lock()
		defer p.mu.Unlock()
	}
	pool := &t.pool
	pool.mu.Lock()
	defer pool.unlock()
	found := t.file.Found.Pages
	// The tier may have been larger. What is refused stays out of the file, and so is lost.
	size := min(len(found), len(t.memory)>>t.pageShift) << t.pageShift
	if arena.Commit(arena.Prefix{Of: t.arena, Size: t.start + size}, arena.Prefix{Of: t.pageTable, Size: t.pageTableSize(size)}) != nil {
		size = min(size, int(pool.capacity)<<t.pageShift)
	}
	if t.file.Attach(t.arena, t.offset(pool.touched.Load())); len(found) == 0 {
		return
	}

	// A tier that has more pages than it wants shrinks as after a Resize.
	t.foundPages = int32(t.file.Reachable(size >> t.pageShift))
	t.setLimit(max(pool.limit.Load(), t.foundPages))
	pool.touched.Store(t.foundPages)
	for n := t.foundPages - 1; n >= 0; n-- {
		if found[n].Chunks == 0 {
			t.push(&pool.free, n)
		} else {
			t.pages[n].owner.Store(inFile)
			pool.inUse.Add(1)
		}
	}
}
