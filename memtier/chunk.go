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

// Pieces come in three sizes: a page, a quarter of one, and the largest that a whole item may have.
// So a large value has few, and wastes no more than a small one.
const (
	pieceClasses = 3
	smallPiece   = pieceClasses - 1
)

// A layout is the chunks that a record needs: one of some class, and any number of pieces.
type layout struct {
	class  uint8
	pieces [pieceClasses]int32 // the largest first
}

func (l layout) isChain() bool { return l.pieces != [pieceClasses]int32{} }

func (s *shared) pieceClass(i int) uint8 { return s.classOf[len(s.classOf)-1] + uint8(smallPiece-i) }

func pieceSizes(pageSize int) [pieceClasses]int {
	// A memory file has 16 bits for the size.
	return [...]int{pageSize - chunkAlignment, pageSize / 4, max(2048, pageSize/16)}
}

func (s *shared) layoutFor(recordSize int) (l layout) {
	const framing = payloadAt + linkSize
	size := recordAt + recordSize
	if largest := s.pieceSizes[smallPiece]; size > largest {
		// The head takes the remainder, and at least all that precedes the value.
		rest := recordSize - item.MaxHeadSize
		for i, pieceSize := range s.pieceSizes {
			payload := pieceSize - framing
			n := rest / payload
			if i == smallPiece && recordAt+item.MaxHeadSize+rest%payload+linkSize > largest {
				n++
			}
			l.pieces[i], rest = int32(n), rest-n*payload
		}
		size = recordAt + item.MaxHeadSize + max(0, rest) + linkSize
	}
	l.class = s.classOf[(size+chunkAlignment-1)/chunkAlignment]
	return l
}

// footprint returns the bytes taken by the item that starts with c.
func (s *shared) footprint(c chunk) int64 {
	bytes := int64(len(c))
	if c.kind() != kindWhole {
		for i, n := range s.layoutFor(c.record().Size()).pieces {
			bytes += int64(n) * int64(s.pieceSizes[i])
		}
	}
	return bytes
}

// describe returns the Chunk for a used location.
func (s *shared) describe(location uint64) Chunk {
	c := s.chunk(location)
	if c.kind() == kindPiece {
		return Chunk{c.pieceHash(), location}
	}
	return Chunk{s.hash(c.record().Key()), location}
}
