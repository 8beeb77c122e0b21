package seglog

import (
	"cmp"
	"errors"
	"math/rand/v2"
	"slices"
	"time"

	"nhcd/internal/ledger"
)

// A Past is what a start knows of a log from its file's label and marks.
type Past struct {
	Segments int       // that it had; any further ones are new to it
	Floor    uint64    // the ledger's
	Doubtful [2]uint64 // sequence numbers above one and up to the other are void too
	// Format1Until is the last sequence number that was written in format 1. It has yet to be
	// found if the log has only ever been in that format.
	Format1Until uint64
	IsFormat1    bool
}

// Resume has a new log go on from what its ledger says. It claims the segments that Recover must be
// called for, and returns them, the oldest first. Records may be appended meanwhile.
//
// A segment whose ledger cannot be read is made void, or a later start might read it and
// find records that have changed meanwhile. If that fails too, the log must not be used.
func (l *Log) Resume(past Past) (segments []int32, err error) {
	reached, isKnown := l.ledger.Mark(ledger.Reached)
	if !isKnown || past.IsFormat1 {
		reached = uint64(past.Segments)
	}
	latest, _ := l.ledger.Mark(ledger.Latest)
	var bits ledger.Bits
	records, inAHurry := 0, time.Now().Add(time.Second) // from then on, Recover finds the free ones
	for _, span := range [...][2]int{{0, min(int(reached), past.Segments, len(l.segments))}, {past.Segments, len(l.segments)}} {
		for n := span[0]; n < span[1]; n++ {
			const ahead = 4096
			if (n-span[0])%ahead == 0 {
				l.ledger.Release(max(span[0], n-ahead), n)
				l.ledger.ExpectSequences(n, min(n+ahead, span[1]))
			}
			sequence, fault := l.ledger.Sequence(n)
			switch latest = max(latest, sequence); {
			case fault == nil && sequence <= past.Floor:
			// A segment that is new to the log may be from before its device was shrunk, and
			// format 1 leaves a free one its number.
			case fault != nil || n >= past.Segments || sequence > past.Doubtful[0] && sequence <= past.Doubtful[1],
				past.IsFormat1 && time.Now().Before(inAHurry) && !l.mayHaveLive(n, sequence, &bits):
				if err := l.ledger.Void(n); err != nil {
					return nil, err
				}
			default:
				l.resumeSegment(n, sequence)
				segments, records = append(segments, int32(n)), records+bits.Count
				bits.Count = 0
			}
		}
	}
	slices.SortFunc(segments, func(a, b int32) int { return cmp.Compare(l.SequenceOf(int(a)), l.SequenceOf(int(b))) })

	// The very latest number may be lost to damage, and must not be used again.
	const gap = 1 << 20
	latest = max(latest, past.Floor, past.Format1Until) + rand.Uint64N(gap)
	if l.format1Until = past.Format1Until; past.IsFormat1 {
		l.format1Until = latest
		l.SetMark(ledger.Records, uint64(records))
	}
	l.resumedAt = latest
	l.sequence.Store(latest)
	l.floor.Store(past.Floor)
	return segments, l.setProgress()
}

func (l *Log) mayHaveLive(n int, sequence uint64, bits *ledger.Bits) bool {
	s := l.ledger.Segment(n, sequence)
	return s.Read(bits, false) == nil && (bits.Count > 0 || s.Read(bits, true) == nil && bits.Count > 0)
}

func (l *Log) resumeSegment(n int, sequence uint64) {
	for int(l.totals.reached.Load()) < n {
		l.putFree(l.takeFree())
	}
	l.use(l.takeFree(), sequence)
	l.segments[n].writers.Add(1)
	l.unrecovered++
}

// Format1Until returns the last sequence number that was written in format 1.
func (l *Log) Format1Until() uint64 { return l.format1Until }

// ResumedAt returns a sequence number that parts the segments of earlier runs from those of this one.
func (l *Log) ResumedAt() uint64 { return l.resumedAt }

// IsOfThisRun reports whether the record at a location was appended since Resume.
func (l *Log) IsOfThisRun(location uint64) bool { return l.Sequence(location) > l.resumedAt }

// Recover returns the live records of a segment, until the next call, and how many more should have
// been: they are damaged, or were still in a write buffer when the process died. All others are
// dead from now on, whatever a later read might find.
//
// The caller must enter each in the index or invalidate it, and then call Recovered.
func (r *Reader) Recover(n int, now uint32) (found []Entry, missing int, err error) {
	l, s := r.log, &r.log.segments[n]
	entries := l.ledger.Segment(n, l.SequenceOf(n))
	r.found = r.found[:0]
	hasSummary := r.openSummary(n)
	if fault := entries.Read(&r.bits, !hasSummary || r.hasSmall()); fault != nil {
		l.Abandon(n)
		return nil, 0, fault
	}
	isFormat1 := l.codecOf(n).isFormat1
	if !hasSummary {
		if r.summary = (summary{}); r.bits.Count > 0 && (isFormat1 || r.bits.IsPlain) {
			err = r.summarise(l.geometry.Capacity(), func(at, size int) bool { return r.bits.Take(at, SizeAt(makeLocation(0, size, 0))) })
		}
	}

	var live, bytes int64
	largest, c := frameAlignment, r.cursor()
	for c.advance() {
		weight := SizeAt(c.Location)
		if largest = max(largest, c.size); !hasSummary || r.bits.Take(c.at, weight) {
			r.found = append(r.found, c.Entry)
			live, bytes = live+int64(weight), bytes+int64(c.size)
			s.expiries.add(c.Expiry, c.size, now)
		}
	}
	if fault := entries.Kill(&r.bits); fault != nil {
		l.Distrust()
		err = errors.Join(err, fault)
	} else if isFormat1 && !hasSummary {
		r.keepSummary()
	}

	// Nothing more is appended here, so an unused end counts as dead. But not the part that is
	// too short for such records, which rewriting them would not win.
	unused := l.geometry.Capacity() - r.summary.length
	if !isFormat1 {
		unused = max(0, unused-tailSize(len(r.summary.entries)+maxEntrySize))
	}
	written := max(bytes, int64(r.summary.length-headerSize+unused-unused%largest))
	s.length.Store(int32(r.summary.length))
	l.grow(n, written, live+written-bytes)
	l.addLive(n, len(r.found), live)
	return r.found, r.bits.Count, err
}

func (r *Reader) hasSmall() bool {
	for c := r.cursor(); c.advance(); {
		if ledger.IsSmall(SizeAt(c.Location)) {
			return true
		}
	}
	return false
}

// keepSummary spares later starts the reading of a segment of format 1, if its ledger has the room.
func (r *Reader) keepSummary() {
	l := r.log
	if len(r.found) > 0 && tailSize(len(r.summary.entries)) <= l.ledger.SpareSize() && !r.hasSmall() {
		tail := r.summary.appendTail(r.memory.Bytes[:0], l.geometry.Salt, l.SequenceOf(r.segment))
		_ = l.ledger.Segment(r.segment, 0).WriteSpare(tail) // then they read it again
	}
}

// Abandon stands in for Recover, and keeps all of a segment's records from coming back.
func (l *Log) Abandon(n int) {
	if l.SequenceOf(n) > l.floor.Load() && l.ledger.Void(n) != nil {
		l.forgetAfterFault()
	}
}

// Recovered gives up the claim that Resume has made.
func (l *Log) Recovered(n int) {
	isEmpty := !l.Live(n) && !l.Pinned(n)
	if isEmpty {
		l.Free(n)
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.unrecovered--; !isEmpty {
		l.file(n)
		l.Release(n)
	}
}

// NoteSuperseded keeps a key's records that have yet to be recovered from coming back at the next start.
func (l *Log) NoteSuperseded(hash uint64) {
	if l.ledger != nil && l.ledger.AddChange(hash) != nil {
		l.forgetAfterFault()
	}
}
