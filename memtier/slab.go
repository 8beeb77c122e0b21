package memtier

import (
	"encoding/binary"
	"math"
	"sync/atomic"
)

const (
	chunkAlignment = 8
	minChunkSize   = 32
	// Class sizes are a 32nd apart, so rounding up wastes 1.6% on average.
	classGrowth = 32

	noPage = -1
)

// A class is the pages that are cut into chunks of one size.
type class struct {
	size    int // never changes
	perPage int // never changes

	open pageList // pages that have a free chunk and may be allocated from
	free int      // free chunks in open pages
}

// spare returns how many pages the class could give up. It keeps a quarter of a
// page in hand, or it would ask for the page back with its next item.
func (c *class) spare() int {
	if surplus := c.free - c.perPage/4; surplus >= c.perPage {
		return surplus / c.perPage
	}
	return 0
}

// makeClasses returns the classes for a page size, and a table from chunk size
// to class.
func makeClasses(pageSize int) (classes []class, classOf []uint8) {
	largest := max(2048, pageSize/16)
	for size := minChunkSize; ; size = min(size+max(chunkAlignment, size/classGrowth&^(chunkAlignment-1)), largest) {
		perPage := pageSize / size
		size = pageSize / perPage &^ (chunkAlignment - 1) // share out the page's tail
		for len(classOf) <= size/chunkAlignment {
			classOf = append(classOf, uint8(len(classes)))
		}
		classes = append(classes, class{size: size, perPage: perPage, open: emptyList})
		if size == largest {
			return classes, classOf
		}
	}
}

// A page is in one of three states:
//
//	free    no chunk is used; on Tier.freePages if below the limit
//	in use  on its class's open list unless it is full
//	closed  in use, but not allocated from, because it is being vacated
type page struct {
	chunkSize int32 // read without the tier's lock by holders of a chunk
	class     uint8
	closed    bool

	used      uint16
	carved    uint16 // chunks from here on have never been used
	freeChunk uint16 // head of the list of free chunks below carved, plus one
	queued    [queues]uint16

	previous, next int32

	firstExpiry atomic.Uint32 // no item here dies earlier
}

// A pageList is a doubly linked list of pages.
type pageList struct {
	head   int32
	length int
}

var emptyList = pageList{head: noPage}

func (t *Tier) push(list *pageList, n int32) {
	t.pages[n].previous, t.pages[n].next = noPage, list.head
	if list.head != noPage {
		t.pages[list.head].previous = n
	}
	list.head = n
	list.length++
}

func (t *Tier) unlink(list *pageList, n int32) {
	p := &t.pages[n]
	if p.previous == noPage {
		list.head = p.next
	} else {
		t.pages[p.previous].next = p.next
	}
	if p.next != noPage {
		t.pages[p.next].previous = p.previous
	}
	list.length--
}

func (t *Tier) pageNumber(location uint64) int32 {
	return int32(location * chunkAlignment >> t.pageShift)
}

// offset returns where page n starts in the arena.
func (t *Tier) offset(n int32) int { return t.start + int(n)<<t.pageShift }

func (t *Tier) pageOf(location uint64) *page { return &t.pages[t.pageNumber(location)] }

// locate returns the location of the i-th chunk of page n.
func (t *Tier) locate(n int32, i int) uint64 {
	return (uint64(n)<<t.pageShift + uint64(i)*uint64(t.pages[n].chunkSize)) / chunkAlignment
}

func (t *Tier) chunk(location uint64) chunk {
	return t.memory[location*chunkAlignment:][:t.pageOf(location).chunkSize]
}

func (t *Tier) availablePages() int { return t.freePages.length + int(max(0, t.limit-t.touched)) }

// pagesNeeded returns how many new pages it takes to allocate n chunks of c.
func (c *class) pagesNeeded(n int) int {
	if n <= c.free {
		return 0
	}
	return (n - c.free + c.perPage - 1) / c.perPage
}

func (t *Tier) addFree(c *class, chunks int) {
	t.sparePages -= c.spare()
	c.free += chunks
	t.sparePages += c.spare()
}

// allocate takes a chunk of a class. The caller has checked that there is room.
func (t *Tier) allocate(classNumber uint8) uint64 {
	c := &t.classes[classNumber]
	if c.open.head == noPage {
		t.addPage(classNumber)
	}
	n := c.open.head
	p := &t.pages[n]
	var location uint64
	if p.freeChunk != 0 {
		location = t.locate(n, int(p.freeChunk)-1)
		p.freeChunk = binary.LittleEndian.Uint16(t.chunk(location)[nextFreeAt:])
	} else {
		location = t.locate(n, int(p.carved))
		p.carved++
	}
	if p.used++; int(p.used) == c.perPage {
		t.unlink(&c.open, n)
	}
	t.addFree(c, -1)
	t.usedBytes += int64(c.size)
	return location
}

func (t *Tier) addPage(classNumber uint8) {
	n := t.freePages.head
	if n == noPage {
		n = t.touched
		if t.touched++; t.file != nil {
			t.file.Cover(t.offset(t.touched))
		}
	} else {
		t.unlink(&t.freePages, n)
	}
	p := &t.pages[n]
	p.class, p.chunkSize = classNumber, int32(t.classes[classNumber].size)
	p.firstExpiry.Store(math.MaxUint32)
	t.reopen(n)
}

// release frees one chunk, and its page if that was the last.
func (t *Tier) release(location uint64) {
	n := t.pageNumber(location)
	p := &t.pages[n]
	c := &t.classes[p.class]
	chunk := t.chunk(location)
	chunk[stateAt] = kindFree
	binary.LittleEndian.PutUint16(chunk[nextFreeAt:], p.freeChunk)
	p.freeChunk = uint16(uint32(location*chunkAlignment&(1<<t.pageShift-1))/uint32(c.size)) + 1
	t.usedBytes -= int64(c.size)

	if p.used--; !p.closed {
		if int(p.used) == c.perPage-1 {
			t.push(&c.open, n)
		}
		t.addFree(c, +1)
	}
	if p.used > 0 {
		return
	}
	if p.closed {
		t.pagesFreed++
	}
	t.close(n)
	p.closed, p.carved, p.freeChunk = false, 0, 0
	if n < t.limit {
		t.push(&t.freePages, n)
	}
}

// close stops allocation from a page that is in use.
func (t *Tier) close(n int32) {
	p := &t.pages[n]
	c := &t.classes[p.class]
	if free := c.perPage - int(p.used); free > 0 && !p.closed {
		t.unlink(&c.open, n)
		t.addFree(c, -free)
	}
	p.closed = true
}

// reopen offers a page's free chunks to its class.
func (t *Tier) reopen(n int32) {
	p := &t.pages[n]
	c := &t.classes[p.class]
	if free := c.perPage - int(p.used); free > 0 {
		t.push(&c.open, n)
		t.addFree(c, free)
	}
	p.closed = false
}
