package memtier

import "nhcd/internal/item"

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

func (l layout) listed() int { return int(min(l.pieces[0]+l.pieces[1]+l.pieces[2], maxListed)) }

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
			l.pieces[i], rest = int32(rest/(pieceSize-framing)), rest%(pieceSize-framing)
		}
		const least = recordAt + item.MaxHeadSize + linkSize
		if least+rest+l.listed()*linkSize > largest {
			l.pieces[smallPiece], rest = l.pieces[smallPiece]+1, 0
		}
		size = least + rest + l.listed()*linkSize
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
