package seglog

import "nhcd/internal/ledger"

// Publish has an appended record come back after a restart. The caller has made sure
// that it is current.
func (l *Log) Publish(location uint64) {
	_ = l.setLive(location, true) // then it does not, which is safe
}

// touchLedger takes any page fault for a new record of segment n now, and not under a shard's
// lock. Small records share a word.
func (l *Log) touchLedger(n int, location uint64) {
	if l.ledger == nil {
		return
	}
	if word := l.ledger.Segment(n, 0).WordOf(int(offsetOf(location)-l.startOf(n)), SizeAt(location)); word != l.touched {
		l.touched = word
		_ = l.setLive(location, false) // Publish meets the same fault
	}
}

func (l *Log) setLive(location uint64, live bool) error {
	if l.ledger == nil {
		return nil
	}
	n := l.SegmentOf(location)
	sequence := l.segments[n].sequence.Load()
	if sequence <= l.floor.Load() {
		return nil
	}
	err := l.ledger.Segment(n, sequence).SetLive(int(offsetOf(location)-l.startOf(n)), SizeAt(location), live)
	if err != nil {
		l.faults.Add(1)
	}
	return err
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
func (l *Log) SetMark(m ledger.Mark, value uint32) {
	l.marksMu.Lock()
	defer l.marksMu.Unlock()
	if l.ledger != nil && l.ledger.SetMark(m, uint64(value)) != nil {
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
