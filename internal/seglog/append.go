package seglog

import (
	"errors"
	"slices"
	"sync"
	"time"

	"nhcd/internal/item"
	"nhcd/internal/ledger"
	"nhcd/internal/tier"
)

// A lane has a stream for new records, and one for those that are Kept.
type lane struct {
	mu      sync.Mutex
	streams [2]stream
	frame   []byte // scratch
	_       [64]byte
}

// A stream fills one segment after another. It is guarded by its lane.
type stream struct {
	open     int // a segment or none; written under Log.mu too
	summary  []byte
	hasSmall bool // frames, in that segment or the last

	next         int           // a segment that it has taken and not yet opened, or none
	sequence     uint64        // that has been drawn for it, or 0
	loading      chan struct{} // closed when that one's ledger is in memory
	loadingUntil time.Time     // it is waited for
}

func (l *Log) streams(yield func(*stream) bool) {
	for i := range l.lanes {
		if !yield(&l.lanes[i].streams[0]) || !yield(&l.lanes[i].streams[1]) {
			return
		}
	}
}

func (l *Log) lockLane(n int) *lane {
	lane := &l.lanes[n%len(l.lanes)]
	lane.mu.Lock()
	return lane
}

// streamOf returns the stream for an arrival. A small log can spare only one open segment.
func (l *Log) streamOf(lane *lane, arrival tier.Arrival) *stream {
	if arrival == tier.Kept && len(l.segments) >= tier.SegmentsForTwoStreams {
		return &lane.streams[1]
	}
	return &lane.streams[0]
}

// A Write is a record to append.
type Write struct {
	Hash   uint64 // of its key, by the index's function
	Record item.Record
}

// SizeOf returns the bytes of some records.
func SizeOf(writes []Write) (bytes int) {
	for i := range writes {
		bytes += len(writes[i].Record)
	}
	return bytes
}

// Append adds as many of some records as it can without waiting, and appends their locations to
// dst. The error is that of the next one, and is tier.ErrBusy while there is no room. The caller
// must Commit each, after it has published or invalidated it.
//
// Each lane has one free segment reserved for the records Kept from the segment being reclaimed,
// so that reclaiming can always finish.
func (l *Log) Append(dst []uint64, laneNumber int, writes []Write, arrival tier.Arrival, now uint32) ([]uint64, error) {
	lane := l.lockLane(laneNumber)
	defer lane.mu.Unlock()
	for st := l.streamOf(lane, arrival); len(writes) > 0; {
		if !l.Fits(len(writes[0].Record)) {
			return dst, ErrTooLarge
		}
		if !l.hasRoom(st, 0, writes[0].Record) {
			if err := l.openSegment(lane, st, arrival); err != nil {
				return dst, err
			}
		} else if arrival != tier.Kept && l.free.Load() == 0 { // the reclaimer may need the rest of this one
			l.Prod()
			return dst, tier.ErrBusy
		}
		longer, err := l.appendToOpen(dst, lane, st, writes, arrival, now)
		if err != nil {
			return dst, err
		}
		dst, writes = longer, writes[len(longer)-len(dst):]
	}
	return dst, nil
}

// appendToOpen writes the first of some records, and as many more as fit the stream's segment, at once.
func (l *Log) appendToOpen(dst []uint64, lane *lane, st *stream, writes []Write, arrival tier.Arrival, now uint32) ([]uint64, error) {
	n, s, c := st.open, &l.segments[st.open], l.codecOf(st.open)
	start, summarised, first := int(s.length.Load()), len(st.summary), len(dst)
	var weight int64
	lane.frame = lane.frame[:0]
	for i := 0; i == 0 || i < len(writes) && l.hasRoom(st, len(lane.frame), writes[i].Record); i++ {
		w, at := &writes[i], len(lane.frame)
		lane.frame = c.appendFrame(lane.frame, w.Record)
		size := len(lane.frame) - at
		location := makeLocation(l.startOf(n)+int64(start+at), size, w.Record.Marks())
		dst, weight, st.summary = append(dst, location), weight+int64(SizeAt(location)), appendEntry(st.summary, w.Hash, w.Record, size)
		s.expiries.add(w.Record.Expiry(), size, now)
	}
	if err := l.device.Write(l.geometry.StartOf(n)+int64(start), lane.frame); err != nil {
		st.summary = st.summary[:summarised]
		l.seal(lane, st) // the next record tries its luck in another place
		return nil, err
	}

	bytes, hasSmall := len(lane.frame), slices.ContainsFunc(dst[first:], func(location uint64) bool { return ledger.IsSmall(SizeAt(location)) })
	if st.hasSmall = st.hasSmall || hasSmall; l.ledger != nil { // so that Publish, under a shard's lock, does not wait
		l.ledger.Segment(n, 0).Touch(start, start+bytes, hasSmall)
	}
	s.writers.Add(int32(len(dst) - first))
	s.length.Add(int32(bytes))
	l.noteWritten(n, bytes)
	l.grow(n, int64(bytes), weight)
	l.addLive(n, len(dst)-first, weight)
	switch arrival {
	case tier.Promoted:
		s.promotedBytes += int64(bytes)
	case tier.Kept:
		l.aging.Add(int64(bytes))
	case tier.Written:
	}
	return dst, nil
}

// hasRoom reports whether a stream's segment takes a record, behind some bytes that it has yet to be given.
func (l *Log) hasRoom(st *stream, pending int, record item.Record) bool {
	return st.open != none && l.SequenceOf(st.open) > l.floor.Load() &&
		int(l.segments[st.open].length.Load())+pending+codec{}.frameSize(record)+tailSize(len(st.summary)+maxEntrySize) <= l.geometry.Capacity()
}

// Commit allows the segment of an appended record to be reclaimed.
func (l *Log) Commit(location uint64) { l.Release(l.SegmentOf(location)) }

// NextSequence returns that of the segment which the next Written record will go to, or less.
func (l *Log) NextSequence() uint64 {
	l.mu.Lock()
	defer l.mu.Unlock()
	next := l.sequence.Load() + 1
	for i := range l.lanes {
		if n := l.lanes[i].streams[0].open; n != none {
			next = min(next, l.SequenceOf(n))
		}
	}
	return next
}

func (l *Log) openSegment(lane *lane, st *stream, arrival tier.Arrival) error {
	if err := l.takeNext(st, arrival); err != nil {
		return err
	}
	l.seal(lane, st)
	if !st.awaitLedger() {
		return tier.ErrBusy
	}

	if st.sequence <= l.floor.Load() {
		st.sequence = l.sequence.Add(1)
	}
	n, sequence := st.next, st.sequence
	lane.frame = appendHeader(lane.frame[:0], l.geometry.Salt, sequence)
	err := l.device.Write(l.geometry.StartOf(n), lane.frame)
	if errors.Is(err, tier.ErrBusy) {
		return err
	}
	if err == nil {
		if err = l.openLedger(n, sequence); err != nil {
			l.device.Seal(l.geometry.StartOf(n))
		}
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	if st.next, st.sequence = none, 0; err != nil {
		l.putFree(n)
		return err
	}
	st.open, st.summary, st.hasSmall = n, st.summary[:0], false
	l.noteWritten(n, headerSize)
	l.use(n, sequence)
	return nil
}

// awaitLedger is brief, as a device that hangs must not take the mover with it.
func (st *stream) awaitLedger() bool {
	select {
	case <-st.loading:
		return true
	default:
	}
	select {
	case <-st.loading:
		return true
	case <-time.After(time.Until(st.loadingUntil)):
		return false
	}
}

// takeNext gives a stream a free segment, unless it has one.
func (l *Log) takeNext(st *stream, arrival tier.Arrival) error {
	if st.next != none {
		return nil
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	defer l.signalLow()
	switch free := int(l.free.Load()); {
	case arrival == tier.Kept && free == 0:
		return ErrCornered
	case arrival != tier.Kept && free <= len(l.lanes):
		return tier.ErrBusy
	}
	n, loading, withSmall := l.takeFree(), make(chan struct{}), st.hasSmall
	st.loadingUntil = time.Now().Add(10 * time.Millisecond)
	if st.next, st.loading = n, loading; l.ledger == nil {
		close(loading)
		return nil
	}
	go func() {
		l.ledger.Load(n, withSmall)
		close(loading)
	}()
	return nil
}

// Flush ends the open segments, and waits until the device has written them.
func (l *Log) Flush() {
	for i := range l.lanes {
		lane := l.lockLane(i)
		l.seal(lane, &lane.streams[0])
		l.seal(lane, &lane.streams[1])
		lane.mu.Unlock()
	}
	l.device.Flush()
}

func (l *Log) seal(lane *lane, st *stream) {
	n := st.open
	if n == none {
		return
	}
	start, capacity, length := l.geometry.StartOf(n), l.geometry.Capacity(), int(l.segments[n].length.Load())
	lane.frame = summary{st.summary, length}.appendTail(lane.frame[:0], l.geometry.Salt, l.SequenceOf(n))
	_ = l.device.Write(start+int64(capacity-len(lane.frame)), lane.frame) // without it, the frames are read instead
	l.device.Seal(start)
	l.noteWritten(n, min(capacity, inBlocks(length)+inBlocks(len(lane.frame)))-length)

	l.mu.Lock()
	defer l.mu.Unlock()
	l.file(n)
	st.open = none
}

func inBlocks(size int) int { return (size + tier.BlockSize - 1) &^ (tier.BlockSize - 1) }
