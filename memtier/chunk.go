package memtier

import (
	"encoding/binary"

	"nhcd/internal/item"
)

// A chunk is laid out by its kind, which its first byte gives:
//
//	free   | state | - | next free chunk in the page   |
//	whole  | state | history | record                       |
//	head   | state | history | start of the record   | next |
//	piece  | state | previous | hash | more of it    | next |
//
// A piece names its neighbours and its item's hash so that it can be moved.
type chunk []byte

const (
	stateAt    = 0 // written under the lock of the page's owner
	historyAt  = 1 // see package eviction
	recordAt   = 2
	nextFreeAt = 2
	hashAt     = 8
	payloadAt  = 16
	linkSize   = 8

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
		return c[recordAt : len(c)-linkSize]
	default:
		return c[payloadAt : len(c)-linkSize]
	}
}

func (c chunk) next() uint64 {
	if c.kind() == kindWhole {
		return endOfChain
	}
	return binary.LittleEndian.Uint64(c[len(c)-linkSize:])
}

func (c chunk) setNext(location uint64) {
	binary.LittleEndian.PutUint64(c[len(c)-linkSize:], location)
}

func (c chunk) previous() uint64 { return binary.LittleEndian.Uint64(c) >> 8 }

// setPrevious also marks c as a piece.
func (c chunk) setPrevious(location uint64) {
	binary.LittleEndian.PutUint64(c, location<<8|kindPiece)
}

func (c chunk) pieceHash() uint64 { return binary.LittleEndian.Uint64(c[hashAt:]) }

func (c chunk) setPieceHash(hash uint64) { binary.LittleEndian.PutUint64(c[hashAt:], hash) }

// A layout is the chunks that a record needs: one of some class, and any number
// of pieces, which are of the largest class.
type layout struct {
	class  uint8
	pieces int
}

func (s *shared) pieceClass() uint8 { return s.classOf[len(s.classOf)-1] }

func (s *shared) pieceSize() int { return (len(s.classOf) - 1) * chunkAlignment }

func (s *shared) layoutFor(recordSize int) layout {
	size, pieces := recordAt+recordSize, 0
	if largest := s.pieceSize(); size > largest {
		payload := largest - payloadAt - linkSize
		pieces = (size + linkSize - largest + payload - 1) / payload
		// The head takes the remainder, and at least all that precedes the value.
		size = recordAt + max(recordSize-pieces*payload, item.MaxHeadSize) + linkSize
	}
	return layout{s.classOf[(size+chunkAlignment-1)/chunkAlignment], pieces}
}

// footprint returns the bytes taken by the item that starts with c.
func (s *shared) footprint(c chunk) int64 {
	if c.kind() == kindWhole {
		return int64(len(c))
	}
	return int64(len(c) + s.layoutFor(c.record().Size()).pieces*s.pieceSize())
}

// describe returns the Chunk for a used location.
func (s *shared) describe(location uint64) Chunk {
	c := s.chunk(location)
	if c.kind() == kindPiece {
		return Chunk{c.pieceHash(), location}
	}
	return Chunk{s.hash(c.record().Key()), location}
}
