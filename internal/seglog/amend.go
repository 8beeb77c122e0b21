package seglog

import "nhcd/internal/item"

// A record is never changed. When its item gets another expiry or other marks, the index holds
// that Amendment, and a clean stop writes it into the segment's summary.

// CanAmend reports whether the record at a location has a summary to hold an Amendment.
func (l *Log) CanAmend(location uint64) bool { return l.Sequence(location) > l.format1Until }

// Amend notes that the index has an Amendment for the record at a location.
func (l *Log) Amend(location uint64, expiry uint32) {
	n := l.SegmentOf(location)
	s := &l.segments[n]
	if !s.isAmended.Load() {
		s.isAmended.Store(true)
	}
	if expiry == 0 {
		return
	}
	if expiry > s.amendedExpiry.Load() { // to lose a race only has the segment searched early
		s.amendedExpiry.Store(expiry)
	}
	if s.amendedBytes.Add(uint32(SizeAt(location))) == uint32(SizeAt(location)) {
		l.noteChange(n)
	}
}

// foldAmendments adds the new expiries to a segment's, and reports whether there were any.
func (l *Log) foldAmendments(s *segment) bool {
	bytes := s.amendedBytes.Swap(0)
	if bytes > 0 {
		s.expiries.add(s.amendedExpiry.Swap(0), int(min(bytes, uint32(s.written.Load()))), l.now)
	}
	return bytes > 0
}

// AmendedSegments iterates over the segments that SaveAmendments should be called for.
func (l *Log) AmendedSegments(yield func(n int) bool) {
	for n := range int(l.totals.reached.Load()) {
		if l.ledger != nil && l.segments[n].isAmended.Load() && l.SequenceOf(n) > l.floor.Load() && !yield(n) {
			return
		}
	}
}

// SaveAmendments writes into the summary of segment n those that amendmentOf gives, and publishes
// their records. It follows Flush and Checkpoint, and nothing else may be changing the log.
func (r *Reader) SaveAmendments(n int, amendmentOf func(*Entry) (item.Amendment, bool)) error {
	l := r.log
	if !r.openSummary(n) {
		return ErrChecksum
	}
	r.found = r.found[:0]
	for c := r.cursor(); c.advance(); {
		if a, ok := amendmentOf(&c.Entry); ok {
			amendEntry(c.encoded, a)
			r.found = append(r.found, c.Entry)
		}
	}
	if len(r.found) == 0 {
		return nil
	}
	footer := r.summary.footer(l.geometry.Salt, l.SequenceOf(n))
	copy(r.tail[len(r.tail)-footerSize:], footer[:])
	if err := l.ledger.Segment(n, l.SequenceOf(n)).SetAmended(); err != nil {
		return err
	}
	tail := r.tail[len(r.tail)-inBlocks(len(r.summary.entries)+footerSize):]
	if err := l.device.Patch(l.geometry.StartOf(n)+int64(l.geometry.Capacity()-len(tail)), tail); err != nil {
		return err
	}
	l.noteWritten(n, len(tail))
	for i := range r.found {
		l.Publish(r.found[i].Location)
	}
	return nil
}
