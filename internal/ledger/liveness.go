package ledger

import (
	"cmp"
	"iter"
	"math/bits"
	"runtime/debug"

	"golang.org/x/sys/unix"

	"nhcd/internal/arena"
	"nhcd/internal/tier"
)

// A frame has the bit for the granule that it starts in. Large frames have coarse granules of
// their own, so a tier of them touches a sixteenth as many pages. A group's ledger is
//
//	| sequence numbers | their copies | coarse bits | fine bits |
//
// each with a part for every segment of the group. Without groups, a segment ends in its four parts.
const (
	bitsPerWord   = 32
	fineGranule   = 32 // no frame is smaller
	coarseGranule = 512
)

// Size returns the bytes of ledger that a segment needs.
func Size(segmentSize int) int {
	return wordSize * (copies + wordsFor(segmentSize, coarseGranule) + wordsFor(segmentSize, fineGranule))
}

func wordsFor(segmentSize, granule int) int {
	return (segmentSize + granule*bitsPerWord - 1) / (granule * bitsPerWord)
}

// IsSmall reports whether a frame has a fine bit. Its size may be rounded up, as long as it always
// is in the same way.
func IsSmall(size int) bool { return size <= coarseGranule }

// Extents iterates over the offsets and sizes of all parts of a ledger.
func Extents(g tier.Geometry) iter.Seq2[int64, int64] {
	return func(yield func(int64, int64) bool) {
		more := yield(g.Start-MarksSize, MarksSize) && yield(g.JournalAt, g.JournalSize+g.ChangesSize)
		for n := 0; more && n < g.Segments; n += max(1, g.GroupSegments) {
			more = yield(partOf(&g, n))
		}
	}
}

// partOf returns the part of the ledger that segment n has or shares.
func partOf(g *tier.Geometry, n int) (offset, size int64) {
	if g.GroupSegments == 0 {
		return g.StartOf(n) + int64(g.Capacity()), int64(g.LedgerSize)
	}
	return g.GroupStart(n / g.GroupSegments), g.GroupLedger
}

// A Segment is the ledger of one use of a segment.
type Segment struct {
	ledger   *Ledger
	number   int
	sequence uint64
	first    int // word of its part
	place    int // among those that share that
}

// Segment returns the ledger of segment n, while it has a sequence number.
func (l *Ledger) Segment(n int, sequence uint64) Segment {
	offset, _ := partOf(&l.geometry, n)
	return Segment{l, n, sequence, int(offset / wordSize), n % l.sharers()}
}

func (l *Ledger) sharers() int { return max(1, l.geometry.GroupSegments) }

func (s Segment) sequenceAt() number {
	return number{s.first + s.place, s.first + s.ledger.sharers() + s.place}
}

// wordAt returns the index of one of the segment's liveness words, of which the coarse come first.
func (s Segment) wordAt(word int) int {
	l := s.ledger
	if word < l.coarse {
		return s.first + copies*l.sharers() + s.place*l.coarse + word
	}
	return s.first + (copies+l.coarse)*l.sharers() + s.place*l.fine + word - l.coarse
}

// bitOf returns the number of a frame's bit among its segment's.
func (l *Ledger) bitOf(offset, size int) int {
	if IsSmall(size) {
		return l.coarse*bitsPerWord + offset/fineGranule
	}
	return offset / coarseGranule
}

// plainBit is that of the last coarse granule, in which no frame starts. It says that the frames
// tell all, and the segment's summary has not been amended.
func (l *Ledger) plainBit() int { return (l.geometry.SegmentSize - 1) / coarseGranule }

// Sequence returns the number under which segment n is in use, or 0.
func (l *Ledger) Sequence(n int) (uint64, error) {
	sequence, _, err := l.number(l.Segment(n, 0).sequenceAt())
	return sequence, err
}

// ExpectSequences is told that Sequence will be called for the segments from one up to another.
func (l *Ledger) ExpectSequences(from, to int) {
	for n := from; n < to; n += l.sharers() - n%l.sharers() {
		l.readAhead(l.Segment(n, 0).first, copies*l.sharers())
	}
}

// Release gives back the page tables of some segments' ledgers, if they are spread out. Their pages
// stay in the page cache.
func (l *Ledger) Release(from, to int) {
	if g := &l.geometry; g.GroupSegments == 0 && from < to {
		_ = unix.Madvise(l.memory[g.StartOf(from):g.StartOf(to)], unix.MADV_DONTNEED) // else they stay
	}
}

// Void makes all records of segment n dead, and the segment free.
func (l *Ledger) Void(n int) error { return l.setNumber(l.Segment(n, 0).sequenceAt(), 0) }

// Load waits until the words that segment n will need are in memory.
func (l *Ledger) Load(n int, withSmall bool) {
	s := l.Segment(n, 0)
	for _, i := range s.sequenceAt() {
		_ = l.load(i, 1) // whoever needs the word meets the same fault
	}
	if _ = l.load(s.wordAt(0), l.coarse); withSmall {
		_ = l.load(s.wordAt(l.coarse), l.fine)
	}
}

// Open records the segment's sequence number, which makes all of its records dead.
func (s Segment) Open() error {
	s.changed(s.sequenceAt()[0])
	return cmp.Or(s.ledger.setNumber(s.sequenceAt(), s.sequence), s.setBit(s.ledger.plainBit(), true))
}

// SetAmended says that the segment's frames may not be read without its summary.
func (s Segment) SetAmended() error { return s.setBit(s.ledger.plainBit(), false) }

// Touch takes now any page fault that SetLive would, for the frames between two offsets.
func (s Segment) Touch(from, to int, withSmall bool) {
	touch := func(size int) {
		first, last := s.ledger.bitOf(from, size)/bitsPerWord, s.ledger.bitOf(to-1, size)/bitsPerWord
		_ = s.ledger.load(s.wordAt(first), last-first+1) // SetLive meets the same fault
	}
	if touch(coarseGranule + 1); withSmall {
		touch(fineGranule)
	}
}

// SetLive records whether the frame at an offset of the segment is current. It may wait for the device.
func (s Segment) SetLive(offset, size int, live bool) error {
	return s.setBit(s.ledger.bitOf(offset, size), live)
}

func (s Segment) setBit(bit int, set bool) (err error) {
	defer arena.CatchFault(debug.SetPanicOnFault(true), &err)
	s.change(bit/bitsPerWord, 1<<(bit%bitsPerWord), set)
	return nil
}

func (s Segment) change(word int, mask uint64, set bool) {
	for l, i := s.ledger, s.wordAt(word); ; {
		old := l.words[i].Load()
		value, _ := l.decode(i, s.sequence, old)
		if value &^= mask; set {
			value |= mask
		}
		if l.words[i].CompareAndSwap(old, l.encode(i, s.sequence, value)) {
			s.changed(i)
			return
		}
	}
}

// Bits is a copy of a segment's liveness bits.
type Bits struct {
	ledger  *Ledger
	words   []uint32
	Count   int  // of those that are set
	IsPlain bool // SetAmended has not been called
}

// Read copies the segment's bits into b: those of small frames only if they are asked for.
func (s Segment) Read(b *Bits, withSmall bool) (err error) {
	defer arena.CatchFault(debug.SetPanicOnFault(true), &err)
	l, words := s.ledger, s.ledger.coarse
	if withSmall {
		words += l.fine
		l.readAhead(s.wordAt(l.coarse), l.fine)
	}
	*b = Bits{ledger: l, words: b.words[:0]}
	for n := range words {
		var value uint64
		if i := s.wordAt(n); l.words[i].Load() != 0 {
			value, _ = l.decode(i, s.sequence, l.words[i].Load())
		}
		if value>>bitsPerWord != 0 { // garbage that has passed the check by chance
			value = 0
		}
		b.words, b.Count = append(b.words, uint32(value)), b.Count+bits.OnesCount64(value)
	}
	b.IsPlain = b.take(l.plainBit())
	return nil
}

// Take clears a frame's bit in the copy, and reports whether it was set.
func (b *Bits) Take(offset, size int) bool { return b.take(b.ledger.bitOf(offset, size)) }

func (b *Bits) take(bit int) bool {
	word, mask := &b.words[bit/bitsPerWord], uint32(1)<<(bit%bitsPerWord)
	if *word&mask == 0 {
		return false
	}
	*word &^= mask
	b.Count--
	return true
}

// Kill clears in the ledger the bits that have not been taken.
func (s Segment) Kill(b *Bits) (err error) {
	defer arena.CatchFault(debug.SetPanicOnFault(true), &err)
	for n, untaken := range b.words {
		if untaken != 0 {
			s.change(n, uint64(untaken), false)
		}
	}
	return nil
}

// SpareSize returns the bytes of a segment's fine bits. A segment of format 1 that has no small
// frames is given its summary there, which as bits fails every check.
func (l *Ledger) SpareSize() int { return l.fine * wordSize &^ 15 }

func (s Segment) spare(size int) []byte {
	return s.ledger.memory[s.wordAt(s.ledger.coarse)*wordSize+s.ledger.SpareSize()-size:][:size]
}

// ReadSpare fills b with the end of that space.
func (s Segment) ReadSpare(b []byte) error {
	s.ledger.readAhead(s.wordAt(s.ledger.coarse)+(s.ledger.SpareSize()-len(b))/wordSize, len(b)/wordSize)
	return arena.Copy(b, s.spare(len(b)))
}

// WriteSpare puts b at the end of that space.
func (s Segment) WriteSpare(b []byte) error { return arena.Copy(s.spare(len(b)), b) }
