package seglog

import (
	"cmp"

	"nhcd/internal/ledger"
)

// Publish has an appended record come back after a restart. The caller has made sure
// that it is current.
func (l *Log) Publish(location uint64) {
	if s, at, ok := l.ledgerAt(location); ok && s.SetLive(at, SizeAt(location), true) != nil {
		l.faults.Add(1) // it does not come back, which is safe
	}
}

// Unpublish keeps a record from coming back. It can still be read.
func (l *Log) Unpublish(location uint64) {
	if s, at, ok := l.ledgerAt(location); ok && s.Invalidate(at, SizeAt(location)) != nil {
		l.forgetAfterFault()
	}
}

// ledgerAt returns where a record is in the ledger, unless that has forgotten it.
func (l *Log) ledgerAt(location uint64) (s ledger.Segment, at int, ok bool) {
	n, at := l.placeOf(location)
	if sequence := l.SequenceOf(n); l.ledger != nil && sequence > l.floor.Load() {
		return l.ledger.Segment(n, sequence), at, true
	}
	return s, 0, false
}

// forgetAfterFault sees to it that a record does not come back, even if it takes all the others
// with it.
func (l *Log) forgetAfterFault() {
	l.faults.Add(1)
	l.Forget()
}

func (l *Log) openLedger(n int, sequence uint64) error {
	if l.ledger == nil {
		return nil
	}
	if err := l.setProgress(); err != nil {
		return err
	}
	return l.ledger.Segment(n, sequence).Open()
}

// setProgress records how far segments and sequence numbers have been used.
func (l *Log) setProgress() error {
	l.marksMu.Lock()
	defer l.marksMu.Unlock()
	return cmp.Or(l.ledger.SetMark(ledger.Reached, uint64(l.totals.reached.Load())), l.ledger.SetMark(ledger.Latest, l.sequence.Load()))
}

// Checkpoint empties the ledger's journal, and may wait for the device.
func (l *Log) Checkpoint() {
	if l.ledger != nil {
		l.ledger.Checkpoint(l.forgetAfterFault)
	}
}

// Forget keeps every record that has been appended so far from coming back after a
// restart. Until then they can still be read.
func (l *Log) Forget() {
	l.marksMu.Lock()
	defer l.marksMu.Unlock()
	l.forget()
}

func (l *Log) forget() {
	if l.ledger == nil {
		return
	}
	// The ledger comes first: whoever sees the new floor skips its own record.
	floor := l.sequence.Load()
	if l.ledger.SetMark(ledger.Floor, floor) != nil {
		l.distrust()
	}
	l.floor.Store(floor)
}

// SetMark changes a mark of the ledger, if there is one.
func (l *Log) SetMark(m ledger.Mark, value uint64) {
	l.marksMu.Lock()
	defer l.marksMu.Unlock()
	if l.ledger != nil && l.ledger.SetMark(m, value) != nil {
		l.distrust()
	}
}

// Faults returns how often the ledger could not be written.
func (l *Log) Faults() uint64 { return l.faults.Load() }

// Trusted reports whether the ledger has all that it should. If not, it could bring
// back records that are no longer current.
func (l *Log) Trusted() bool { return !l.untrusted.Load() }

// Distrust says that some of the ledger may not have reached the medium.
func (l *Log) Distrust() {
	l.marksMu.Lock()
	defer l.marksMu.Unlock()
	l.distrust()
}

func (l *Log) distrust() {
	if l.faults.Add(1); !l.untrusted.Swap(true) && l.onDistrust != nil {
		l.onDistrust()
	}
}

// OnDistrust has a function called whenever the ledger ceases to be trusted, and now if it
// is not. Every change that the ledger misses waits for it, so it can record that elsewhere
// before any client is told of one.
func (l *Log) OnDistrust(record func()) {
	l.marksMu.Lock()
	defer l.marksMu.Unlock()
	if l.onDistrust = record; !l.Trusted() {
		record()
	}
}

// Mend has an untrusted ledger forget everything, and so be trusted again if it can. So
// does one whose floor has been damaged.
func (l *Log) Mend() {
	l.marksMu.Lock()
	defer l.marksMu.Unlock()
	if l.ledger == nil {
		l.untrusted.Store(false)
	} else if _, intact := l.ledger.Mark(ledger.Floor); l.untrusted.Swap(false) || !intact {
		l.forget()
	}
}
