// Package ledger records which of a tier's records are current, in memory that
// outlives the process: the tier's own file, mapped. A store there is as good as
// written once the instruction has run, whatever then kills the process.
//
// Every entry is one word, changed atomically, that carries its own check:
//
//	| value, 40 bits | check, 24 bits |
//
// The check covers the value, the word's offset in the file, the tier's salt and, for
// liveness bits, the segment's sequence number. A word that fails it reads as zero,
// and zero means dead. So damage can lose a record but not revive one, and reusing a
// segment voids its old bits without touching them. docs/format.md has the layout.
//
// A Ledger has no lock. Every method survives a fault in the mapping.
package ledger

import (
	"encoding/binary"
	"math/bits"
	"runtime/debug"
	"sync/atomic"

	"nhcd/internal/arena"
	"nhcd/internal/tier"
)

const (
	checkBits = 24
	wordSize  = 8
	// A number is kept twice, so that a damaged word does not cost a segment or a tier.
	copies = 2

	// A frame has the bit for the granule that it starts in. Large frames have coarse
	// granules of their own, so a tier of them touches a sixteenth as many pages.
	bitsPerWord   = 32
	fineGranule   = 32 // no frame is smaller
	coarseGranule = 512

	// MarksSize is the space for marks, which ends where the segments start.
	MarksSize = 4096
)

// Size returns the bytes of ledger that a segment needs.
func Size(segmentSize int) int {
	return wordSize * (copies + wordsFor(segmentSize, coarseGranule) + wordsFor(segmentSize, fineGranule))
}

func wordsFor(segmentSize, granule int) int {
	return (segmentSize + granule*bitsPerWord - 1) / (granule * bitsPerWord)
}

// A Mark is a number that applies to the whole tier.
type Mark int

// The marks.
const (
	Floor     Mark = iota // segments with sequence numbers up to this hold nothing
	FlushAt               // the Unix time of a delayed flush, or 0
	Heartbeat             // the Unix time at which the server was last alive
)

// AreMarks reports whether b, of MarksSize bytes, looks like the marks of some tier: numbers
// that are each kept twice, and then zeros.
func AreMarks(b []byte) bool {
	for i := 0; i < MarksSize/wordSize; i += copies {
		first, second := binary.LittleEndian.Uint64(b[i*wordSize:]), binary.LittleEndian.Uint64(b[(i+1)*wordSize:])
		if first>>checkBits != second>>checkBits || Mark(i/copies) > Heartbeat && first|second != 0 {
			return false
		}
	}
	return true
}

// A Ledger is safe for concurrent use.
type Ledger struct {
	words     []atomic.Uint64 // the whole file
	geometry  tier.Geometry
	writeBack *WriteBack
}

// New returns the ledger in a tier's mapping.
func New(memory []byte, g tier.Geometry) *Ledger {
	return &Ledger{words: arena.Words(memory), geometry: g}
}

// encode returns the word for a value at index i.
func (l *Ledger) encode(i int, sequence, value uint64) uint64 {
	const odd = 0x9e3779b97f4a7c15
	sum := uint64(l.geometry.Salt)
	for _, part := range [...]uint64{uint64(i) * wordSize, sequence, value} {
		sum = (sum + part + 1) * odd
		sum ^= sum >> 32
	}
	return value<<checkBits | sum*odd>>(64-checkBits)
}

func (l *Ledger) decode(i int, sequence, word uint64) (value uint64, ok bool) {
	if value = word >> checkBits; word != l.encode(i, sequence, value) {
		return 0, false
	}
	return value, true
}

func (l *Ledger) number(first int) (value uint64, ok bool, err error) {
	defer arena.CatchFault(debug.SetPanicOnFault(true), &err)
	for i := first; i < first+copies && !ok; i++ {
		value, ok = l.decode(i, 0, l.words[i].Load())
	}
	return value, ok, nil
}

func (l *Ledger) setNumber(first int, value uint64) (err error) {
	defer arena.CatchFault(debug.SetPanicOnFault(true), &err)
	for i := first; i < first+copies; i++ {
		l.words[i].Store(l.encode(i, 0, value))
	}
	return nil
}

func (l *Ledger) markAt(m Mark) int { return int(l.geometry.Start-MarksSize)/wordSize + int(m)*copies }

// Mark returns a mark, if it can be read and is intact.
func (l *Ledger) Mark(m Mark) (value uint64, ok bool) {
	value, ok, _ = l.number(l.markAt(m))
	return value, ok
}

// SetMark changes a mark. Callers take turns for each.
func (l *Ledger) SetMark(m Mark, value uint64) error { return l.setNumber(l.markAt(m), value) }

// A Segment is the ledger of one use of a segment.
type Segment struct {
	ledger   *Ledger
	number   int
	first    int // its first word
	sequence uint64
}

// Segment returns the ledger of segment n, while it has a sequence number.
func (l *Ledger) Segment(n int, sequence uint64) Segment {
	g := l.geometry
	return Segment{l, n, int(g.Start+int64(n)*int64(g.SegmentSize)+int64(g.Capacity())) / wordSize, sequence}
}

// Sequence returns the number under which segment n was last opened, or 0.
func (l *Ledger) Sequence(n int) (uint64, error) {
	sequence, _, err := l.number(l.Segment(n, 0).first)
	return sequence, err
}

// Open records the segment's sequence number, which makes all of its records dead.
func (s Segment) Open() error { return s.ledger.setNumber(s.first, s.sequence) }

// bitOf returns where a frame's bit is, counting words from the first that has bits.
// size may be rounded up, as long as a frame's always is in the same way.
func (l *Ledger) bitOf(offset, size int) (word int, mask uint64) {
	granule := offset / coarseGranule
	if size <= coarseGranule {
		granule, word = offset/fineGranule, wordsFor(l.geometry.SegmentSize, coarseGranule)
	}
	return word + granule/bitsPerWord, 1 << (granule % bitsPerWord)
}

// WordOf returns the number of the word that SetLive would change.
func (s Segment) WordOf(offset, size int) int {
	i, _ := s.ledger.bitOf(offset, size)
	return s.first + copies + i
}

// SetLive records whether the frame at an offset of the segment is current.
func (s Segment) SetLive(offset, size int, live bool) (err error) {
	defer arena.CatchFault(debug.SetPanicOnFault(true), &err)
	l := s.ledger
	i, mask := l.bitOf(offset, size)
	for i += s.first + copies; ; {
		old := l.words[i].Load()
		value, _ := l.decode(i, s.sequence, old)
		if value &^= mask; live {
			value |= mask
		}
		if l.words[i].CompareAndSwap(old, l.encode(i, s.sequence, value)) {
			s.changed(i)
			return nil
		}
	}
}

// Bits is a copy of a segment's liveness bits.
type Bits struct {
	ledger *Ledger
	words  []uint32
	Count  int // of those that are set
}

// Read copies the segment's bits into b.
func (s Segment) Read(b *Bits) (err error) {
	defer arena.CatchFault(debug.SetPanicOnFault(true), &err)
	l, first := s.ledger, s.first+copies
	*b = Bits{l, b.words[:0], 0}
	for i := first; i < s.first+Size(l.geometry.SegmentSize)/wordSize; i++ {
		var value uint64
		if word := l.words[i].Load(); word != 0 {
			value, _ = l.decode(i, s.sequence, word)
		}
		if value>>bitsPerWord != 0 { // garbage that has passed the check by chance
			value = 0
		}
		b.words, b.Count = append(b.words, uint32(value)), b.Count+bits.OnesCount64(value)
	}
	return nil
}

// Take clears a frame's bit in the copy, and reports whether it was set.
func (b *Bits) Take(offset, size int) bool {
	i, mask := b.ledger.bitOf(offset, size)
	if b.words[i]&uint32(mask) == 0 {
		return false
	}
	b.words[i] &^= uint32(mask)
	b.Count--
	return true
}

// Kill clears in the ledger the bits that have not been taken. Nothing else may be
// changing the segment.
func (s Segment) Kill(b *Bits) (err error) {
	defer arena.CatchFault(debug.SetPanicOnFault(true), &err)
	for n, untaken := range b.words {
		if i := s.first + copies + n; untaken != 0 {
			value, _ := s.ledger.decode(i, s.sequence, s.ledger.words[i].Load())
			s.ledger.words[i].Store(s.ledger.encode(i, s.sequence, value&^uint64(untaken)))
		}
	}
	return nil
}
