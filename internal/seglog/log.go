// Package seglog keeps records on a device as a log of segments. Records are
// only ever appended, and space is only ever reclaimed a segment at a time:
//
//	free --Append--> open --full--> sealed --Choose, Scan, Free--> free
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
// Event loops call Invalidate, Forget, StartRead and FinishRead, which take no lock and
// never wait. Everything else is for movers. Log.mu is held across device writes,
// so no one may hold an index shard while taking it.
package seglog

import (
	"errors"
	"math/bits"
	"sync"
	"sync/atomic"

	"nhcd/internal/arena"
	"nhcd/internal/item"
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
	low      chan struct{}
	sequence atomic.Uint64 // the latest; written under mu
	written  atomic.Int64
	full     atomic.Bool
	changed  atomic.Int32 // the top of a stack; see noteChange
	totals   totals

	ledger    *ledger.Ledger // nil if nothing is to be recovered
	floor     atomic.Uint64  // as in the ledger
	faults    atomic.Uint64
	untrusted atomic.Bool

	marksMu    sync.Mutex
	onDistrust func()

	mu         sync.Mutex
	queues     queues
	timetables [timetables]timetable
	open       [tier.OpenSegments]int // for each stream, a segment's number or none
	fullness   fullness
	touched    int    // see touchLedger
	aging      int    // see chooseOld
	frame      []byte // scratch
}

const none = -1

// New returns an empty log on a device. The ledger may be nil.
func New(device tier.Device, ledger *ledger.Ledger) (_ *Log, err error) {
	l := &Log{device: device, ledger: ledger, geometry: device.Geometry(), open: [...]int{none, none}, low: make(chan struct{}, 1)}
	if l.segments, l.table, err = arena.NewSlice[segment](l.geometry.Segments); err != nil {
		return nil, err
	}
	for kind := range l.timetables {
		l.timetables[kind] = timetable{segments: l.segments, kind: kind}
	}
	return l, nil
}

// Close frees the log's memory, and leaves the device open.
func (l *Log) Close() error { return l.table.Close() }

// LocationBits returns the width of the log's locations.
func (l *Log) LocationBits() int {
	return bits.Len64(uint64(l.startOf(len(l.segments))/frameAlignment)) + offsetShift
}

// Fits reports whether the log can hold a record of this size.
func (l *Log) Fits(recordSize int) bool {
	return headerSize+frameSize(recordSize) <= l.geometry.Capacity()
}

// Append adds a record. The caller must Commit it, after it has published
// or invalidated it. It returns tier.ErrBusy while there is no room.
//
// One free segment is kept for the records Kept from the segment being reclaimed, so
// that reclaiming can always finish.
func (l *Log) Append(record item.Record, arrival tier.Arrival, now uint32) (location uint64, err error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.append(record, arrival, now)
}

// AppendAll is Append for as many of some records as the log takes at once. It appends their
// locations to dst.
func (l *Log) AppendAll(dst []uint64, records []item.Record, arrival tier.Arrival, now uint32) []uint64 {
	l.mu.Lock()
	defer l.mu.Unlock()
	for _, record := range records {
		location, err := l.append(record, arrival, now)
		if err != nil {
			break
		}
		dst = append(dst, location)
	}
	return dst
}

func (l *Log) append(record item.Record, arrival tier.Arrival, now uint32) (location uint64, err error) {
	if !l.Fits(len(record)) {
		return 0, ErrTooLarge
	}
	size, open := frameSize(len(record)), l.streamOf(arrival)
	needsSegment := *open == none || int(l.segments[*open].written.Load())+size > l.geometry.Capacity() ||
		l.segments[*open].sequence.Load() <= l.floor.Load()
	reserve := 1
	if arrival == tier.Kept {
		reserve = 0
	}
	if free := l.freeSegments(); free < reserve || needsSegment && free == reserve {
		if l.signalLow(); arrival == tier.Kept {
			return 0, ErrCornered
		}
		return 0, tier.ErrBusy
	}
	if needsSegment {
		if err := l.openSegment(open); err != nil {
			return 0, err
		}
	}

	s := &l.segments[*open]
	offset := l.startOf(*open) + s.written.Load()
	l.frame = AppendFrame(l.frame[:0], l.seed(s), record)
	if err := l.device.Write(l.geometry.Start+offset, l.frame); err != nil {
		l.seal(open) // the next record tries its luck in another place
		return 0, err
	}
	location = makeLocation(offset, size, record.Marks())
	l.touchLedger(*open, location)
	l.written.Add(int64(size))
	l.grow(*open, int64(size), int64(SizeAt(location)))
	l.addLive(*open, int64(SizeAt(location)))
	s.writers.Add(1)
	s.expiries.add(record.Expiry(), size, now)
	switch arrival {
	case tier.Promoted:
		s.promotedBytes += int64(size)
	case tier.Kept:
		l.aging += size
	case tier.Written:
	}
	return location, nil
}

// streamOf returns the open segment for an arrival. A small log can spare only one.
func (l *Log) streamOf(arrival tier.Arrival) *int {
	const enoughForTwo = 32
	if arrival == tier.Kept && len(l.segments) >= enoughForTwo {
		return &l.open[1]
	}
	return &l.open[0]
}

// Written returns how many bytes have gone to the device: records, framing and padding.
func (l *Log) Written() int64 { return l.written.Load() }

// Commit allows the segment of an appended record to be reclaimed.
func (l *Log) Commit(location uint64) { l.segmentAt(location).writers.Add(-1) }

// Invalidate notes that a record is no longer wanted.
func (l *Log) Invalidate(location uint64) {
	if l.setLive(location, false) != nil {
		l.Forget() // the record must not come back, even if it takes all the others with it
	}
	n, weight := l.SegmentOf(location), int64(SizeAt(location))
	if s, live := &l.segments[n], l.addLive(n, -weight); s.gradeOf(live) != s.gradeOf(live+weight) {
		l.noteChange(n)
	}
}

// Sequence returns a number that changes when the space at a location is reused.
// With the location, it names one record for ever.
func (l *Log) Sequence(location uint64) uint64 { return l.segmentAt(location).sequence.Load() }

// SequenceOf returns that number for segment n.
func (l *Log) SequenceOf(n int) uint64 { return l.segments[n].sequence.Load() }

// NextSequence returns that of the segment which the next Written record will go to, or less.
func (l *Log) NextSequence() uint64 {
	l.mu.Lock()
	defer l.mu.Unlock()
	if n := *l.streamOf(tier.Written); n != none {
		return l.SequenceOf(n)
	}
	return l.sequence.Load() + 1
}

func (l *Log) openSegment(open *int) error {
	l.seal(open)
	n, sequence := l.nextFree(), l.sequence.Load()+1
	l.frame = appendHeader(l.frame[:0], l.geometry.Salt, sequence)
	err := l.device.Write(l.geometry.Start+l.startOf(n), l.frame)
	if errors.Is(err, tier.ErrBusy) {
		return err
	}
	if err == nil && l.ledger != nil {
		if err = l.ledger.Segment(n, sequence).Open(); err != nil {
			l.device.Seal(l.geometry.Start + l.startOf(n))
		}
	}
	l.sequence.Store(sequence)
	if l.takeFree(n); err != nil {
		l.push(&l.queues.freed, byAge, n)
		return err
	}
	*open = n
	l.written.Add(headerSize)
	l.use(n, sequence)
	l.signalLow()
	return nil
}

// Flush ends the open segments, and waits until the device has written them.
func (l *Log) Flush() {
	l.mu.Lock()
	defer l.mu.Unlock()
	for stream := range l.open {
		l.seal(&l.open[stream])
	}
	l.device.Flush()
}

func (l *Log) seal(open *int) {
	if *open != none {
		l.written.Add(-l.segments[*open].written.Load() & (tier.BlockSize - 1))
		l.device.Seal(l.geometry.Start + l.startOf(*open))
		l.file(*open)
		*open = none
	}
}

func (l *Log) seed(s *segment) uint32 { return l.geometry.Salt ^ uint32(s.sequence.Load()) }

func (l *Log) startOf(n int) int64 { return int64(n) * int64(l.geometry.SegmentSize) }

// SegmentOf returns the number of the segment that holds a location.
func (l *Log) SegmentOf(location uint64) int {
	return int(offsetOf(location) / int64(l.geometry.SegmentSize))
}

func (l *Log) segmentAt(location uint64) *segment { return &l.segments[l.SegmentOf(location)] }
