// Package seglog keeps records on a device as a log of segments. Records are
// only ever appended, and space is only ever reclaimed a segment at a time:
//
//	free --Append--> open --full--> sealed --Choose, Free--> free
//
// Records that are Kept from a reclaimed segment fill segments of their own. They have
// outlived their neighbours, so among new ones they would be rewritten lap after lap.
//
// The log does not know which records are current. The index does: it calls
// Invalidate for each record that it lets go, and package nhc asks it about every
// record of a segment before calling Free.
//
// No call takes time in proportion to the number of segments, but for Resume: see queues.go.
//
// With a ledger, the log outlives the process. A record is live there from Publish to
// Invalidate, which both happen under its index shard's lock.
//
// Event loops call Invalidate, Amend, Forget and what read.go has, which never wait. Everything
// else is for movers, who append through lanes of their own.
//
// Lock order: a lane, then Log.mu. A lane is held across device writes, so no one may hold an
// index shard while taking either.
package seglog

import (
	"errors"
	"math/bits"
	"sync"
	"sync/atomic"

	"nhcd/internal/arena"
	"nhcd/internal/ledger"
	"nhcd/internal/tier"
)

// ErrTooLarge means that a record does not fit in a segment.
var ErrTooLarge = errors.New("record is larger than a segment")

// ErrCornered means that a Kept record needs a segment, and none is free. Waiting is of no use,
// as only the one who keeps records frees any.
var ErrCornered = errors.New("no segment is free for a record that is kept")

// A Log is safe for concurrent use.
type Log struct {
	device   tier.Device
	geometry tier.Geometry
	segments []segment
	table    *arena.Arena
	lanes    []lane
	low      chan struct{}
	sequence atomic.Uint64 // the latest
	free     atomic.Int64  // segments; written under mu
	full     atomic.Bool
	// Segments with sequence numbers up to this were written in format 1.
	format1Until uint64
	resumedAt    uint64

	ledger    *ledger.Ledger // nil if nothing is to be recovered
	floor     atomic.Uint64  // as in the ledger
	faults    atomic.Uint64
	untrusted atomic.Bool

	marksMu    sync.Mutex
	onDistrust func()

	totals  totals
	changed atomic.Int32 // the top of a stack; see noteChange
	aging   atomic.Int64 // see chooseOld

	mu          sync.Mutex
	queues      queues
	timetables  [timetables]timetable
	chosen      int // segments that are being reclaimed
	unrecovered int // segments
	fullness    fullness
	now         uint32 // as of the last Expiring
}

const none = -1

// New returns an empty log on a device. The ledger may be nil.
func New(device tier.Device, ledger *ledger.Ledger) (_ *Log, err error) {
	l := &Log{device: device, ledger: ledger, geometry: device.Geometry(), low: make(chan struct{}, 1)}
	if l.segments, l.table, err = arena.NewSlice[segment](l.geometry.Segments); err != nil {
		return nil, err
	}
	l.free.Store(int64(len(l.segments)))
	l.lanes = make([]lane, max(1, l.geometry.Lanes))
	for s := range l.streams {
		s.open, s.next = none, none
	}
	for kind := range l.timetables {
		l.timetables[kind] = timetable{segments: l.segments, kind: kind}
	}
	return l, nil
}

// Close frees the log's memory, and leaves the device open.
func (l *Log) Close() error { return l.table.Close() }

// Lanes returns how many goroutines can append, and how many reclaim, without waiting for each other.
func (l *Log) Lanes() int { return len(l.lanes) }

// LocationBits returns the width of the log's locations.
func (l *Log) LocationBits() int {
	return bits.Len64(uint64(l.startOf(len(l.segments))/frameAlignment)) + offsetShift
}

// Fits reports whether the log can hold a record of this size.
func (l *Log) Fits(recordSize int) bool {
	return headerSize+align(recordSize+2*checksumSize)+tailSize(maxEntrySize) <= l.geometry.Capacity()
}

// Invalidate notes that a record is no longer wanted.
func (l *Log) Invalidate(location uint64) {
	l.Unpublish(location)
	n, weight := l.SegmentOf(location), int64(SizeAt(location))
	if s, live := &l.segments[n], l.addLive(n, -1, -weight); s.gradeOf(live) != s.gradeOf(live+weight) {
		l.noteChange(n)
	}
}

// Sequence returns a number that changes when the space at a location is reused.
// With the location, it names one record for ever.
func (l *Log) Sequence(location uint64) uint64 { return l.segmentAt(location).sequence.Load() }

// SequenceOf returns that number for segment n.
func (l *Log) SequenceOf(n int) uint64 { return l.segments[n].sequence.Load() }

func (l *Log) codecOf(n int) codec {
	sequence := l.SequenceOf(n)
	return codec{l.geometry.Salt ^ uint32(sequence), sequence <= l.format1Until}
}

// startOf returns the offset of segment n in the logs of its tier, which leaves out all that lies between segments.
func (l *Log) startOf(n int) int64 { return l.geometry.Base + int64(n)*int64(l.geometry.SegmentSize) }

// placeOf returns the segment of a location, and the offset in that.
func (l *Log) placeOf(location uint64) (n, at int) {
	offset, size := offsetOf(location)-l.geometry.Base, int64(l.geometry.SegmentSize)
	return int(offset / size), int(offset % size)
}

// SegmentOf returns the number of the segment that holds a location.
func (l *Log) SegmentOf(location uint64) int {
	n, _ := l.placeOf(location)
	return n
}

func (l *Log) segmentAt(location uint64) *segment { return &l.segments[l.SegmentOf(location)] }
