package seglog

import (
	"cmp"
	"errors"
	"math/rand/v2"
	"slices"

	"nhcd/internal/item"
	"nhcd/internal/ledger"
)

// Resume has a new log go on from what its ledger says of its first segments, above a floor.
// Any further ones are new to it. It returns the segments that Recover must be called for,
// before anything is appended, and how many live records they should have.
//
// A segment whose ledger cannot be read is made void, or a later start might read it and
// find records that have changed meanwhile. If that fails too, the log must not be used.
func (l *Log) Resume(known int, floor uint64) (segments []int, records int, err error) {
	latest := floor
	var bits ledger.Bits
	for n := range l.segments {
		sequence, fault := l.ledger.Sequence(n)
		if latest = max(latest, sequence); sequence > floor {
			fault = l.ledger.Segment(n, sequence).Read(&bits)
		}
		switch {
		case fault != nil || sequence > floor && n >= known: // the latter is from before a device was shrunk
			if err := l.ledger.Segment(n, 0).Open(); err != nil {
				return nil, 0, err
			}
		case sequence > floor && bits.Count > 0:
			for free := int(l.totals.reached.Swap(int64(n + 1))); free < n; free++ {
				l.push(&l.queues.freed, byAge, free)
			}
			l.use(n, sequence)
			segments, records = append(segments, n), records+bits.Count
		}
	}
	older := func(a, b int) int { return cmp.Compare(l.segments[a].sequence.Load(), l.segments[b].sequence.Load()) }
	for _, n := range slices.SortedFunc(slices.Values(segments), older) {
		l.file(n)
	}
	// The very latest number may be lost to damage, and must not be used again.
	const gap = 1 << 20
	l.sequence.Store(latest + rand.Uint64N(gap))
	l.floor.Store(floor)
	return segments, records, nil
}

// A Found is a live record, and where it is.
type Found struct {
	Location uint64
	Record   item.Record
}

// A Recovery is one goroutine's means of recovering segments.
type Recovery struct {
	Buf []byte // aligned, and as large as a segment
	Now uint32

	Found []Found // the records of the last segment, which alias Buf
	// Missing counts the live records that were not intact: damaged, or still in a write
	// buffer when the process died.
	Missing int

	bits ledger.Bits
}

// Recover finds the live records of a segment. The caller must enter each in the index,
// or invalidate it. All others are dead from now on, whatever a later read might find.
func (l *Log) Recover(n int, r *Recovery) error {
	s, capacity := &l.segments[n], l.geometry.Capacity()
	entries := l.ledger.Segment(n, s.sequence.Load())
	data, err := l.load(n, r.Buf, capacity)
	if r.Found = r.Found[:0]; err != nil {
		data = nil
	}
	if fault := entries.Read(&r.bits); fault != nil {
		if l.ledger.Segment(n, 0).Open() != nil {
			l.Distrust()
		}
		l.Free(n)
		return fault
	}

	var (
		live, bytes  int64
		end, largest int
		dying        expiries
	)
	for at, record := range Frames(data, headerSize, l.seed(s)) {
		if location, size := l.locate(n, at, record), frameSize(len(record)); r.bits.Take(at, SizeAt(location)) {
			r.Found = append(r.Found, Found{location, record})
			live, bytes = live+int64(SizeAt(location)), bytes+int64(size)
			end, largest = at+size, max(largest, size)
			dying.add(record.Expiry(), size, r.Now)
		}
		if r.bits.Count == 0 {
			break
		}
	}
	r.Missing += r.bits.Count
	fault := entries.Kill(&r.bits)
	if fault != nil {
		l.Distrust()
	}
	if len(r.Found) == 0 {
		l.Free(n)
		return errors.Join(err, fault)
	}

	// Nothing more is appended here, so an unused end counts as dead. But not the part that is
	// too short for such records, which rewriting them would not win.
	written := int64(capacity - headerSize - (capacity-end)%largest)
	l.mu.Lock()
	defer l.mu.Unlock()
	l.grow(n, written, live+written-bytes)
	l.addLive(n, live)
	l.noteChange(n)
	s.expiries = dying
	l.schedule(n)
	return fault
}
