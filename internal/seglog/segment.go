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
	written  atomic.Int64  // bytes, the header included
	weight   atomic.Int64  // the sum of SizeAt over the records written
	live     atomic.Int64  // the same, over those not invalidated
	writers  atomic.Int32  // records appended, but not committed
	readers  atomic.Int32

	// See noteChange.
	isChanged   atomic.Bool
	nextChanged int32

	// Guarded by Log.mu.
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
	bytes   atomic.Int64 // written, without the headers
	weight  atomic.Int64
	// Every event loop changes this one, so it is split by the segment's number.
	live [8]struct {
		_ [56]byte
		atomic.Int64
	}
	_ [56]byte
}

func (t *totals) sumLive() (live int64) {
	for i := range t.live {
		live += t.live[i].Load()
	}
	return live
}

// grow counts records into segment n.
func (l *Log) grow(n int, bytes, weight int64) {
	l.segments[n].written.Add(bytes)
	l.segments[n].weight.Add(weight)
	l.totals.bytes.Add(bytes)
	l.totals.weight.Add(weight)
}

// addLive returns the weight that is then live in segment n.
func (l *Log) addLive(n int, weight int64) int64 {
	l.totals.live[n%len(l.totals.live)].Add(weight)
	return l.segments[n].live.Add(weight)
}

// use makes a free segment an empty one.
func (l *Log) use(n int, sequence uint64) {
	l.segments[n].sequence.Store(sequence)
	l.segments[n].written.Store(headerSize)
	l.totals.used.Add(1)
}

// Usage is how a log's segments are used.
type Usage struct {
	// How much the records take. That is exact if all are live or all have one size, and
	// within an eighth otherwise.
	Bytes, DeadBytes           int64
	UsedSegments, FreeSegments int
}

// Usage returns the present state. It takes no lock.
func (l *Log) Usage() Usage {
	t := &l.totals
	bytes, used := t.bytes.Load(), int(t.used.Load())
	live := int64(math.Round(float64(bytes) * min(1, float64(max(0, t.sumLive()))/float64(max(1, t.weight.Load())))))
	return Usage{live, bytes - live, used, len(l.segments) - used}
}

// Memory returns how much the log's bookkeeping takes by now. It takes no lock.
func (l *Log) Memory() int64 { return l.totals.reached.Load() * int64(arena.SizeOf[segment]()) }
