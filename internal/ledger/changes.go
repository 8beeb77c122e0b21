package ledger

import (
	"cmp"
	"errors"
	"runtime/debug"
	"sync"
	"sync/atomic"

	"nhcd/internal/arena"
)

// While a tier is being recovered, a client may change a key whose record has not been found yet.
// Its hash then goes into a list, which a start that follows a kill holds against the same records.
// A word of the list has a wider value than others:
//
//	| is a boundary, 1 bit | hash or sequence number, 47 bits | check, 16 bits |
//
// The hashes after a boundary apply to the segments up to its sequence number. The mark changeCount
// has the length of the list.
type changes struct {
	mu       sync.Mutex
	isOpen   bool
	boundary uint64 // that has yet to be written, or 0
	count    atomic.Int64
}

const (
	changeCheckBits = 16
	isBoundary      = 1 << 47
	// ChangeMask is the part of a hash that is recorded.
	ChangeMask = isBoundary - 1

	overflowed = 1<<valueBits - 1
	// changesAhead is how many words are kept in memory behind the last.
	changesAhead = 32 << 10
)

// ErrChanges means that the records which a start finds may have been replaced.
var ErrChanges = errors.New("the changes during its last recovery were too many to record, or the record is damaged")

func (l *Ledger) changesAt() (first, words int) {
	return l.journal.first + l.journal.words, int(l.geometry.ChangesSize / wordSize)
}

func (l *Ledger) encodeChange(i int, value uint64) uint64 {
	return value<<changeCheckBits | l.sum(i, 0, value)>>(64-changeCheckBits)
}

// Changes returns the length of the list.
func (l *Ledger) Changes() (int, error) {
	count, ok := l.Mark(changeCount)
	if _, words := l.changesAt(); !ok || count > uint64(words) {
		return 0, ErrChanges
	}
	return int(count), nil
}

// ReadChanges visits the start of the list.
func (l *Ledger) ReadChanges(count int, visit func(boundary, hash uint64)) (err error) {
	defer arena.CatchFault(debug.SetPanicOnFault(true), &err)
	first, _ := l.changesAt()
	var boundary uint64
	for i := first; i < first+count; i++ {
		if (i-first)%changesAhead == 0 {
			l.readAhead(i, min(changesAhead, first+count-i))
		}
		switch value := l.words[i].Load() >> changeCheckBits; {
		case l.words[i].Load() != l.encodeChange(i, value):
			return ErrChanges
		case value&isBoundary != 0:
			boundary = value &^ isBoundary
		default:
			visit(boundary, value)
		}
	}
	return nil
}

// OpenChanges has AddChange go on from a length, for the segments up to a sequence number.
func (l *Ledger) OpenChanges(count int, boundary uint64) error {
	c := &l.changes
	c.isOpen, c.boundary = true, boundary
	c.count.Store(int64(count))
	l.loadChangesAhead()
	return cmp.Or(l.SetMark(UnrecoveredAbove, 0), l.SetMark(UnrecoveredUpTo, boundary))
}

// AddChange records that a key is about to change, unless the list is closed.
func (l *Ledger) AddChange(hash uint64) error {
	c := &l.changes
	c.mu.Lock()
	defer c.mu.Unlock()
	if !c.isOpen {
		return nil
	}
	if c.boundary != 0 && l.appendChange(isBoundary|c.boundary) == nil {
		c.boundary = 0
	}
	if c.isOpen = c.boundary == 0 && l.appendChange(hash&ChangeMask) == nil; !c.isOpen {
		return l.SetMark(changeCount, overflowed)
	}
	return l.SetMark(changeCount, uint64(c.count.Load()))
}

func (l *Ledger) appendChange(value uint64) (err error) {
	defer arena.CatchFault(debug.SetPanicOnFault(true), &err)
	first, words := l.changesAt()
	n := int(l.changes.count.Load())
	if n == words {
		return ErrChanges
	}
	l.words[first+n].Store(l.encodeChange(first+n, value))
	if l.changes.count.Add(1)%(changesAhead/4) == 0 {
		l.journal.prod()
	}
	return nil
}

// loadChangesAhead spares event loops the wait for the list's next pages.
func (l *Ledger) loadChangesAhead() {
	c := &l.changes
	c.mu.Lock()
	isOpen := c.isOpen
	c.mu.Unlock()
	if first, words := l.changesAt(); isOpen {
		n := int(c.count.Load())
		_ = l.load(first+n, min(changesAhead, words-n)) // appendChange meets the same fault
	}
}

// CloseChanges empties the list, once every record that it applies to has been invalidated.
func (l *Ledger) CloseChanges() error {
	c := &l.changes
	c.mu.Lock()
	defer c.mu.Unlock()
	c.isOpen = false
	return l.SetMark(changeCount, 0)
}
