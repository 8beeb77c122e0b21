package ledger

import (
	"encoding/binary"
	"errors"
	"math/bits"
	"runtime/debug"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/sys/unix"

	"nhcd/internal/arena"
	"nhcd/internal/tier"
)

// The liveness bits of a large tier do not all stay in memory, and to change one may wait for the
// device. So an invalidation goes into the journal, a few pages that are always in use, and a
// checkpoint applies it later. A start applies what is left.
//
// A word of the journal is 0, or one more than the number of a bit among all segments'. Their order
// does not matter, and to apply one twice does no harm. Every word passes its check, so a journal
// that has lost one is known.
type journal struct {
	first, words int
	blocks       []block
	due          chan struct{}

	runningSince atomic.Pointer[time.Time] // of a checkpoint
	isCrowded    atomic.Bool               // some block is half full
}

// Entries are spread over the blocks, so that cores seldom meet. Checkpoints may run side by side, and
// each passes through every block.
type block struct {
	next     atomic.Uint32
	applied  atomic.Uint32 // what next was when the block was last applied
	isFilled atomic.Bool
	mu       sync.Mutex // held while it is applied
	_        [44]byte
}

const wordsPerBlock = tier.BlockSize / wordSize

// ErrJournal means that invalidations have been lost.
var ErrJournal = errors.New("the journal of invalidations is damaged")

func (j *journal) init(g tier.Geometry) {
	j.first, j.words = int(g.JournalAt/wordSize), int(g.JournalSize/wordSize)
	j.blocks, j.due = make([]block, j.words/wordsPerBlock), make(chan struct{}, 1)
}

// IsJournal reports whether some bytes look like a block of some tier's journal.
func IsJournal(contents []byte) bool {
	empty := 0
	for b := range slices.Chunk(contents, wordSize) {
		if word := binary.LittleEndian.Uint64(b); word != 0 && word>>checkBits == 0 {
			empty++
		}
	}
	return empty > wordsPerBlock/2
}

// StartJournal empties the journal, and keeps it and the marks in memory if the system allows.
func (l *Ledger) StartJournal() (err error) {
	defer arena.CatchFault(debug.SetPanicOnFault(true), &err)
	j := &l.journal
	l.readAhead(j.first, j.words)
	for i := j.first; i < j.first+j.words; i++ {
		if empty := l.encode(i, 0, 0); l.words[i].Load() != empty {
			l.words[i].Store(empty)
		}
	}
	// Else their use keeps them there.
	_, _ = unix.Mlock(l.pages(j.first, j.words)), unix.Mlock(l.pages(l.markAt(Floor)[0], wordsPerBlock))
	return nil
}

// Invalidate records that the frame at an offset of the segment is not current. It waits for the
// device only if the journal is full.
func (s Segment) Invalidate(offset, size int) error {
	l := s.ledger
	bit := l.bitOf(offset, size)
	if added, _ := l.addEntry(uint64(s.number*l.bitsPerSegment() + bit + 1)); added { // a fault leaves the other way
		return nil
	}
	return s.setBit(bit, false)
}

func (l *Ledger) bitsPerSegment() int { return (l.coarse + l.fine) * bitsPerWord }

func (l *Ledger) addEntry(value uint64) (added bool, err error) {
	defer arena.CatchFault(debug.SetPanicOnFault(true), &err)
	j := &l.journal
	if j.words == 0 || value>>valueBits != 0 {
		return false, nil
	}
	const odd = 0x9e3779b97f4a7c15
	n, _ := bits.Mul64(value/bitsPerWord*odd, uint64(len(j.blocks)))
	b := &j.blocks[n]
	next := b.next.Add(1)
	i := j.first + int(n)*wordsPerBlock + int(next%wordsPerBlock)
	if added = l.words[i].CompareAndSwap(l.encode(i, 0, 0), l.encode(i, 0, value)); !b.isFilled.Load() {
		b.isFilled.Store(true)
		l.writeBack.changed(int(n))
	}
	if waiting := next - b.applied.Load(); waiting%(wordsPerBlock/4) == 0 {
		if j.prod(); waiting >= wordsPerBlock/2 {
			j.isCrowded.Store(true)
		}
	}
	return added, nil
}

func (j *journal) prod() {
	select {
	case j.due <- struct{}{}:
	default:
	}
}

// CheckpointDue signals when Checkpoint should be called soon.
func (l *Ledger) CheckpointDue() <-chan struct{} { return l.journal.due }

// IsCongested reports whether the journal is filling while a checkpoint waits for the device.
func (l *Ledger) IsCongested() bool {
	const slow = 20 * time.Millisecond
	j := &l.journal
	since := j.runningSince.Load()
	return since != nil && j.isCrowded.Load() && time.Since(*since) > slow
}

// Checkpoint applies the invalidations so far. It must come between a segment's last and its next
// use. If one is lost, it calls forget before the journal ceases to show that.
func (l *Ledger) Checkpoint(forget func()) {
	j := &l.journal
	if j.runningSince.CompareAndSwap(nil, new(time.Now())) {
		defer j.runningSince.Store(nil)
	}
	defer j.isCrowded.Store(false)
	apply := func(n int) {
		b := &j.blocks[n]
		defer b.mu.Unlock()
		if !b.isFilled.Load() {
			return
		}
		b.isFilled.Store(false)
		defer b.applied.Store(b.next.Load())
		if l.applyBlock(n, forget) != nil {
			forget()
		}
	}
	var busy []int
	for n := range j.blocks {
		if j.blocks[n].mu.TryLock() {
			apply(n)
		} else {
			busy = append(busy, n)
		}
	}
	for _, n := range busy {
		j.blocks[n].mu.Lock()
		apply(n)
	}
	l.loadChangesAhead()
}

// Replay applies what the last run has left in the journal.
func (l *Ledger) Replay() error {
	if l.geometry.JournalAt+l.geometry.JournalSize > int64(len(l.memory)) {
		return errors.New("it was not stopped cleanly, and shrinking it has cut off its journal")
	}
	l.readAhead(l.journal.first, l.journal.words)
	for n := range l.journal.blocks {
		if err := l.applyBlock(n, nil); err != nil {
			return err
		}
	}
	return nil
}

// applyBlock leaves the journal as it is if forget is nil.
func (l *Ledger) applyBlock(n int, forget func()) (err error) {
	defer arena.CatchFault(debug.SetPanicOnFault(true), &err)
	first := l.journal.first + n*wordsPerBlock
	for i := first; i < first+wordsPerBlock; i++ {
		value, ok := l.decode(i, 0, l.words[i].Load())
		switch {
		case ok && value == 0:
			continue
		case ok && l.apply(int(value-1)) == nil:
		case forget == nil:
			return ErrJournal
		default:
			forget()
		}
		if forget != nil {
			l.words[i].Store(l.encode(i, 0, 0))
		}
	}
	return nil
}

func (l *Ledger) apply(bit int) error {
	n := bit / l.bitsPerSegment()
	if n >= l.geometry.Segments { // the tier has shrunk
		return nil
	}
	sequence, err := l.Sequence(n)
	if sequence == 0 {
		return err
	}
	return l.Segment(n, sequence).setBit(bit%l.bitsPerSegment(), false)
}
