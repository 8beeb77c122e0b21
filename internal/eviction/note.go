package eviction

// A Note is what the index keeps of an item's history while that is in a log:
//
//	| it has been kept for a lap without a read, 1 bit | class, 3 bits |
type Note uint8

// NoteBits is the width of one.
const NoteBits = 4

const idle = Note(classes)

// Class returns the item's.
func (n Note) Class() Class { return Class(n &^ idle) }

// After returns the note of an item that has spent a lap in a log, and may have been read there.
func (n Note) After(wasRead bool) Note {
	switch {
	case wasRead:
		return Note(n.Class().afterRead(1))
	case n&idle != 0 && n.Class() >= reread:
		return n - 1
	default:
		return n | idle
	}
}
