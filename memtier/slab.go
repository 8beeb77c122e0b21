package memtier

import (
	"encoding/binary"
	"math"
	"slices"
	"sync/atomic"

	"nhcd/internal/eviction"
)

const (
	chunkAlignment = 8
	minChunkSize   = 32
	// Class sizes are a 32nd apart, so rounding up wastes 1.6% on average.
	classGrowth = 32

	noPage = -1
)

// A class is a partition's pages that are cut into chunks of one size.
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
// to class. The table ends before the two that are only for pieces.
func makeClasses(pageSize int) (classes []class, classOf []uint8) {
	pieces := pieceSizes(pageSize)
	largest := pieces[smallPiece]
	for size := minChunkSize; ; size = min(size+max(chunkAlignment, size/classGrowth&^(chunkAlignment-1)), largest) {
		perPage := pageSize / size
		size = pageSize / perPage &^ (chunkAlignment - 1) // share out the page's tail
		for len(classOf) <= size/chunkAlignment {
			classOf = append(classOf, uint8(len(classes)))
		}
		classes = append(classes, class{size: size, perPage: perPage, open: emptyList})
		if size == largest {
			break
		}
	}
	for _, size := range slices.Backward(pieces[:smallPiece]) {
		classes = append(classes, class{size: size, perPage: pageSize / size, open: emptyList})
	}
	return classes, classOf
}

// A page is in one of these states:
//
//	free    no chunk is used; the pool has it, on its list if below the limit
//	in use  a partition has it, on its class's open list unless it is full
//	closed  in use, but not allocated from, because it is being vacated or adopted
//	in file as the last run has left it; nothing but Adopt touches it
//
// The lock of its owner guards it, and it takes the locks of both to change owners.
type page struct {
	owner     atomic.Int32 // a partition's id, inPool or inFile
	chunkSize int32        // read without a lock by holders of a chunk
	class     uint8
	closed    bool
	adopting  bool // closed, and the index may lack its items, so none may be listed

	used      uint16
	carved    uint16 // chunks from here on have never been used
	freeChunk uint16 // head of the list of free chunks below carved, plus one
	queued    [queues]uint16

	previous, next int32

	firstExpiry atomic.Uint32 // no item here dies earlier

	group eviction.Group

	_ [16]byte // fills the cache line, as the next page may be another core's
}

// A pageList is a doubly linked list of pages.
type pageList struct {
	head   int32
	length int
}

var emptyList = pageList{head: noPage}

func (s *shared) push(list *pageList, n int32) {
	s.pages[n].previous, s.pages[n].next = noPage, list.head
	if list.head != noPage {
		s.pages[list.head].previous = n
	}
	list.head = n
	list.length++
}

func (s *shared) unlink(list *pageList, n int32) {
	p := &s.pages[n]
	if p.previous == noPage {
		list.head = p.next
	} else {
		s.pages[p.previous].next = p.next
	}
	if p.next != noPage {
		s.pages[p.next].previous = p.previous
	}
	list.length--
}

func (s *shared) pageNumber(location uint64) int32 {
	return int32(location * chunkAlignment >> s.pageShift)
}

// offset returns where page n starts in the arena.
func (s *shared) offset(n int32) int { return s.start + int(n)<<s.pageShift }

func (s *shared) pageOf(location uint64) *page { return &s.pages[s.pageNumber(location)] }

// locate returns the location of the i-th chunk of page n.
func (s *shared) locate(n int32, i int) uint64 {
	return (uint64(n)<<s.pageShift + uint64(i)*uint64(s.pages[n].chunkSize)) / chunkAlignment
}

func (s *shared) chunk(location uint64) chunk {
	return s.memory[location*chunkAlignment:][:s.pageOf(location).chunkSize]
}

// pagesNeeded returns how many new pages it takes to allocate n chunks of c.
func (c *class) pagesNeeded(n int) int {
	if n <= c.free {
		return 0
	}
	return (n - c.free + c.perPage - 1) / c.perPage
}

func (p *partition) addFree(c *class, chunks int) {
	p.sparePages -= c.spare()
	c.free += chunks
	p.sparePages += c.spare()
}

// reserve sees to it that a layout can be allocated, or returns false. The caller must allocate
// it before it unlocks.
func (p *partition) reserve(l layout) bool {
	pages := p.classes[l.class].pagesNeeded(1)
	for i, n := range l.pieces {
		switch number := p.pieceClass(i); {
		case n == 0:
		case number == l.class:
			pages += p.classes[number].pagesNeeded(1+int(n)) - p.classes[number].pagesNeeded(1)
		default:
			pages += p.classes[number].pagesNeeded(int(n))
		}
	}
	return pages == 0 || p.takePages(pages)
}

// allocate takes a chunk that has been reserved.
func (p *partition) allocate(classNumber uint8) uint64 {
	c := &p.classes[classNumber]
	if c.open.head == noPage {
		p.addPage(classNumber)
	}
	n := c.open.head
	page := &p.pages[n]
	var location uint64
	if page.freeChunk != 0 {
		location = p.locate(n, int(page.freeChunk)-1)
		page.freeChunk = binary.LittleEndian.Uint16(p.chunk(location)[nextFreeAt:])
	} else {
		location = p.locate(n, int(page.carved))
		page.carved++
	}
	if page.used++; int(page.used) == c.perPage {
		p.unlink(&c.open, n)
	}
	p.addFree(c, -1)
	p.view.usedBytes += int64(c.size)
	return location
}

func (p *partition) addPage(classNumber uint8) {
	last := len(p.reserved) - 1
	n := p.reserved[last]
	p.reserved = p.reserved[:last]
	page := &p.pages[n]
	page.class, page.chunkSize = classNumber, int32(p.classes[classNumber].size)
	page.firstExpiry.Store(math.MaxUint32)
	page.group.Reset(p.policy.Now())
	p.reopen(n)
}

// release frees one chunk, and its page if that was the last.
func (p *partition) release(location uint64) {
	n := p.pageNumber(location)
	page := &p.pages[n]
	c := &p.classes[page.class]
	chunk := p.chunk(location)
	chunk[stateAt] = kindFree
	binary.LittleEndian.PutUint16(chunk[nextFreeAt:], page.freeChunk)
	page.freeChunk = uint16(uint32(location*chunkAlignment&(1<<p.pageShift-1))/uint32(c.size)) + 1
	p.view.usedBytes -= int64(c.size)

	if page.used--; !page.closed {
		if int(page.used) == c.perPage-1 {
			p.push(&c.open, n)
		}
		p.addFree(c, +1)
	}
	if page.used > 0 {
		return
	}
	if page.closed && !page.adopting {
		p.pagesFreed++
	}
	p.close(n)
	page.closed, page.adopting, page.carved, page.freeChunk = false, false, 0, 0
	p.returnPage(n)
}

// close stops allocation from a page that is in use.
func (p *partition) close(n int32) {
	page := &p.pages[n]
	c := &p.classes[page.class]
	if free := c.perPage - int(page.used); free > 0 && !page.closed {
		p.unlink(&c.open, n)
		p.addFree(c, -free)
	}
	page.closed = true
}

// reopen offers a page's free chunks to its class.
func (p *partition) reopen(n int32) {
	page := &p.pages[n]
	c := &p.classes[page.class]
	if free := c.perPage - int(page.used); free > 0 {
		p.push(&c.open, n)
		p.addFree(c, free)
	}
	page.closed = false
}
