package seglog

import (
	"math"
	"sync/atomic"

	"nhcd/internal/arena"
)

// A segment is what the log knows of one. The table of them lies outside the Go heap, and takes
// memory only as far as segments have been used.
type segment struct {
	sequence atomic.Uint64 // tells this use of the space from all others; 0 when free
	length   atomic.Int32  // of the header and the frames
	written  atomic.Int32  // the same, and an end that a stop has left unused
	weight   atomic.Int64  // the sum of SizeAt over the records written
	live     atomic.Int64  // the same, over those not invalidated
	writers  atomic.Int32  // records appended but not committed, and claims
	readers  atomic.Int32

	// See amend.go.
	isAmended                   atomic.Bool
	amendedExpiry, amendedBytes atomic.Uint32

	// See noteChange.
	isChanged   atomic.Bool
	nextChanged int32

	// Guarded by Log.mu, or while it is open by its lane.
	isSealed      bool
	grade         uint8 // under which it is filed
	links         [orders]link
	places        [timetables]int32
	expiries      expiries
	promotedBytes int64
}

// totals are the sums over all segments, so that no one has to walk them.
type totals struct {
	used    atomic.Int64 // segments
	reached atomic.Int64 // segments from here on have never been used
	// Every event loop and mover changes the rest, so they are split by the segment's number.
	stripes [8]stripe
	_       [64]byte
}

type stripe struct {
	_       [64]byte
	live    atomic.Int64
	records atomic.Int64 // that are live
	_       [48]byte
	bytes   atomic.Int64 // written, without the headers
	weight  atomic.Int64
	traffic atomic.Int64 // all bytes that have ever gone to the device
}

func (t *totals) of(n int) *stripe { return &t.stripes[n%len(t.stripes)] }

func (t *totals) sum() (live, bytes, weight int64) {
	for i := range t.stripes {
		s := &t.stripes[i]
		live, bytes, weight = live+s.live.Load(), bytes+s.bytes.Load(), weight+s.weight.Load()
	}
	return live, bytes, weight
}

func (l *Log) noteWritten(n, bytes int) { l.totals.of(n).traffic.Add(int64(bytes)) }

// Written returns how many bytes have gone to the device: records, framing, summaries and padding.
func (l *Log) Written() (bytes int64) {
	for i := range l.totals.stripes {
		bytes += l.totals.stripes[i].traffic.Load()
	}
	return bytes
}

// grow counts records into segment n.
func (l *Log) grow(n int, bytes, weight int64) {
	l.segments[n].written.Add(int32(bytes))
	l.segments[n].weight.Add(weight)
	l.totals.of(n).bytes.Add(bytes)
	l.totals.of(n).weight.Add(weight)
}

// addLive returns the weight that is then live in segment n.
func (l *Log) addLive(n, records int, weight int64) int64 {
	l.totals.of(n).records.Add(int64(records))
	l.totals.of(n).live.Add(weight)
	return l.segments[n].live.Add(weight)
}

// use makes a free segment an empty one.
func (l *Log) use(n int, sequence uint64) {
	l.segments[n].sequence.Store(sequence)
	l.segments[n].written.Store(headerSize)
	l.segments[n].length.Store(headerSize)
	l.totals.used.Add(1)
}

// Usage is how a log's segments are used.
type Usage struct {
	// How much the records take. That is exact if all are live or all have one size, and
	// within an eighth otherwise.
	Bytes, DeadBytes           int64
	UsedSegments, FreeSegments int
}

// Add makes u a sum.
func (u *Usage) Add(other Usage) {
	*u = Usage{u.Bytes + other.Bytes, u.DeadBytes + other.DeadBytes, u.UsedSegments + other.UsedSegments, u.FreeSegments + other.FreeSegments}
}

// Records returns how many have not been invalidated. It takes no lock.
func (l *Log) Records() (records int64) {
	for i := range l.totals.stripes {
		records += l.totals.stripes[i].records.Load()
	}
	return max(0, records)
}

// Usage returns the present state. It takes no lock.
func (l *Log) Usage() Usage {
	weightLive, bytes, weight := l.totals.sum()
	used := int(l.totals.used.Load())
	live := int64(math.Round(float64(bytes) * min(1, float64(max(0, weightLive))/float64(max(1, weight)))))
	return Usage{live, bytes - live, used, len(l.segments) - used}
}

// Memory returns how much the log's bookkeeping takes by now. It takes no lock.
func (l *Log) Memory() int64 { return l.totals.reached.Load() * int64(arena.SizeOf[segment]()) }
