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
//	ledger.go     words, and the marks that apply to the whole tier
//	liveness.go   a sequence number for each segment, and a bit for each record
//	journal.go    invalidations on their way to those bits, which is all that event loops touch
//	changes.go    the keys that have changed during a recovery
//	writeback.go  what all this costs the device
//
// A checkpoint holds a lock while it calls forget; no other lock is held with any. Every method survives a fault in the mapping.
package ledger

import (
	"encoding/binary"
	"os"
	"runtime/debug"
	"sync/atomic"

	"golang.org/x/sys/unix"

	"nhcd/internal/arena"
	"nhcd/internal/tier"
)

const (
	checkBits = 24
	valueBits = 64 - checkBits
	wordSize  = 8
	// A number is kept twice, so that a damaged word does not cost a segment or a tier.
	copies = 2

	// MarksSize is the space for marks, which ends where the segments start.
	MarksSize = 4096
)

// A Mark is a number that applies to the whole tier.
type Mark int

// The marks.
const (
	Floor     Mark = iota // segments with sequence numbers up to this hold nothing
	FlushAt               // the Unix time of a delayed flush, or 0
	Heartbeat             // the Unix time at which the server was last alive
	Reached               // no segment from here on has been used
	Latest                // no segment has had a higher sequence number
	Records               // about how many are live
	// A recovery has yet to come to the segments whose sequence numbers are above one, and up to the other.
	UnrecoveredAbove
	UnrecoveredUpTo
	changeCount // see changes.go
	marks
)

// AreMarks reports whether b, of MarksSize bytes, looks like the marks of some tier: numbers
// that are each kept twice, and then zeros.
func AreMarks(b []byte) bool {
	for i := 0; i < MarksSize/wordSize; i += copies {
		first, second := binary.LittleEndian.Uint64(b[i*wordSize:]), binary.LittleEndian.Uint64(b[(i+1)*wordSize:])
		if first>>checkBits != second>>checkBits || Mark(i/copies) >= marks && first|second != 0 {
			return false
		}
	}
	return true
}

// A Ledger is safe for concurrent use.
type Ledger struct {
	memory    []byte          // the whole file
	words     []atomic.Uint64 // the same
	geometry  tier.Geometry
	coarse    int // words for each segment
	fine      int
	writeBack *WriteBack

	journal journal
	changes changes
}

// New returns the ledger in a tier's mapping.
func New(memory []byte, g tier.Geometry) *Ledger {
	l := &Ledger{
		memory: memory, words: arena.Words(memory), geometry: g,
		coarse: wordsFor(g.SegmentSize, coarseGranule), fine: wordsFor(g.SegmentSize, fineGranule),
	}
	l.journal.init(g)
	return l
}

// sum returns what the check of the word at index i is taken from.
func (l *Ledger) sum(i int, sequence, value uint64) uint64 {
	const odd = 0x9e3779b97f4a7c15
	sum := uint64(l.geometry.Salt)
	for _, part := range [...]uint64{uint64(i) * wordSize, sequence, value} {
		sum = (sum + part + 1) * odd
		sum ^= sum >> 32
	}
	return sum * odd
}

func (l *Ledger) encode(i int, sequence, value uint64) uint64 {
	return value<<checkBits | l.sum(i, sequence, value)>>valueBits
}

func (l *Ledger) decode(i int, sequence, word uint64) (value uint64, ok bool) {
	if value = word >> checkBits; word != l.encode(i, sequence, value) {
		return 0, false
	}
	return value, true
}

// A number is the indices of its copies.
type number [copies]int

func (l *Ledger) number(at number) (value uint64, ok bool, err error) {
	defer arena.CatchFault(debug.SetPanicOnFault(true), &err)
	for i := 0; i < copies && !ok; i++ {
		value, ok = l.decode(at[i], 0, l.words[at[i]].Load())
	}
	return value, ok, nil
}

func (l *Ledger) setNumber(at number, value uint64) (err error) {
	defer arena.CatchFault(debug.SetPanicOnFault(true), &err)
	for _, i := range at {
		l.words[i].Store(l.encode(i, 0, value))
	}
	return nil
}

func (l *Ledger) markAt(m Mark) number {
	first := int(l.geometry.Start-MarksSize)/wordSize + int(m)*copies
	return number{first, first + 1}
}

// Mark returns a mark, if it can be read and is intact.
func (l *Ledger) Mark(m Mark) (value uint64, ok bool) {
	value, ok, _ = l.number(l.markAt(m))
	return value, ok
}

// SetMark changes a mark. Callers take turns for each.
func (l *Ledger) SetMark(m Mark, value uint64) error { return l.setNumber(l.markAt(m), value) }

var wordsPerPage = os.Getpagesize() / wordSize

// pages returns the pages that hold some words.
func (l *Ledger) pages(first, words int) []byte {
	return l.memory[first/wordsPerPage*wordsPerPage*wordSize : (first+words)*wordSize]
}

// readAhead has the system start to read some words.
func (l *Ledger) readAhead(first, words int) {
	_ = unix.Madvise(l.pages(first, words), unix.MADV_WILLNEED) // else they are read as they are touched
}

// load waits until some words are in memory.
func (l *Ledger) load(first, words int) (err error) {
	defer arena.CatchFault(debug.SetPanicOnFault(true), &err)
	if words > wordsPerPage {
		l.readAhead(first, words)
	}
	for i := first; i < first+words; i += wordsPerPage - i%wordsPerPage {
		l.words[i].Load()
	}
	return nil
}
