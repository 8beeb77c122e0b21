package memtier

import (
	"encoding/binary"

	"nhcd/internal/item"
)

// A chunk is laid out by its kind, which its first byte gives:
//
//	free   | state | - | next free chunk in the page   |
//	whole  | state | history | record                       |
//	head   | state | history | start of the record | list | next | length of the list |
//	piece  | state | previous | hash | more of it         | next | 0 |
//
// A piece names its neighbours and its item's hash so that it can be moved. The head lists the
// first pieces again, as to follow each link is a cache miss that overlaps with no other.
type chunk []byte

const (
	stateAt    = 0 // written under the lock of the page's owner
	historyAt  = 1 // see package eviction
	recordAt   = 2
	nextFreeAt = 2
	hashAt     = 8
	payloadAt  = 16
	linkSize   = 8
	maxListed  = 32

	kindFree  = 0
	kindWhole = 1
	kindHead  = 2
	kindPiece = 3
	kindMask  = 3
	// The state of a whole or head chunk also has its queue.
	copyBit = 4
	// A head or piece has this while its page is being adopted, until its chain has been.
	unadoptedBit = 0x80

	endOfChain = 1<<56 - 1
)

func (c chunk) kind() byte { return c[stateAt] & kindMask }

// startsItem reports whether c is where an item's location points.
func (c chunk) startsItem() bool { return c.kind() == kindWhole || c.kind() == kindHead }

func (c chunk) isUnadopted() bool { return c[stateAt]&unadoptedBit != 0 }

func (c chunk) queue() int { return int(c[stateAt] & copyBit / copyBit) }

func (c chunk) record() item.Record { return item.Record(c[recordAt:]) }

// payload returns the part of c that holds record bytes.
func (c chunk) payload() []byte {
	switch c.kind() {
	case kindWhole:
		return c[recordAt:]
	case kindHead:
		return c[recordAt : len(c)-linkSize-len(c.list())]
	default:
		return c[payloadAt : len(c)-linkSize]
	}
}

func (c chunk) next() uint64 {
	if c.kind() == kindWhole {
		return endOfChain
	}
	return c.link()
}

// link is next for a head or a piece.
func (c chunk) link() uint64 { return binary.LittleEndian.Uint64(c[len(c)-linkSize:]) & endOfChain }

func (c chunk) setNext(location uint64) { c.setEnd(location, int(c[len(c)-1])) }

func (c chunk) setEnd(next uint64, listed int) {
	binary.LittleEndian.PutUint64(c[len(c)-linkSize:], next|uint64(listed)<<56)
}

// A list has the locations of a chain's first pieces.
type list []byte

func (c chunk) list() list { return list(c[len(c)-linkSize*(1+int(c[len(c)-1])) : len(c)-linkSize]) }

func (l list) len() int        { return len(l) / linkSize }
func (l list) at(i int) uint64 { return binary.LittleEndian.Uint64(l[i*linkSize:]) }

func (l list) set(i int, location uint64) {
	if i < l.len() {
		binary.LittleEndian.PutUint64(l[i*linkSize:], location)
	}
}

func (c chunk) previous() uint64 { return binary.LittleEndian.Uint64(c) >> 8 }

// setPrevious also marks c as a piece.
func (c chunk) setPrevious(location uint64) {
	binary.LittleEndian.PutUint64(c, location<<8|kindPiece)
}

func (c chunk) pieceHash() uint64 { return binary.LittleEndian.Uint64(c[hashAt:]) }

func (c chunk) setPieceHash(hash uint64) { binary.LittleEndian.PutUint64(c[hashAt:], hash) }

// describe returns the Chunk for a used location.
func (s *shared) describe(location uint64) Chunk {
	c := s.chunk(location)
	if c.kind() == kindPiece {
		return Chunk{c.pieceHash(), location}
	}
	return Chunk{s.hash(c.record().Key()), location}
}
