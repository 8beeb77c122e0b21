package seglog

import (
	"nhcd/internal/arena"
	"nhcd/internal/buffer"
	"nhcd/internal/item"
	"nhcd/internal/ledger"
	"nhcd/internal/tier"
)

// A Reader is one goroutine's means of going through segments. It may wait for the device.
type Reader struct {
	log    *Log
	hash   func(key []byte) uint64
	memory *arena.Arena // as large as a segment

	segment int
	summary summary
	tail    []byte // the end of the segment, if the summary was found there
	buf     []byte // which holds that, or the summary that has been made in its place
	guess   int    // how large the next summary may be

	frames  []byte // nil until they have been read
	failure error  // of that

	bits  ledger.Bits
	found []Entry
}

// NewReader returns one that must be closed. hash is the index's hash function.
func (l *Log) NewReader(hash func(key []byte) uint64) (*Reader, error) {
	memory, err := arena.New(l.geometry.SegmentSize)
	return &Reader{log: l, hash: hash, memory: memory}, err
}

// Close frees the reader's memory.
func (r *Reader) Close() error { return r.memory.Close() }

// Open turns to a segment that has been claimed. If that has no intact summary, it makes one of the
// frames that are intact.
func (r *Reader) Open(n int) error {
	if r.openSummary(n) {
		return nil
	}
	return r.summarise(int(r.log.segments[n].length.Load()), func(int, int) bool { return true })
}

// Batches iterates over the segment's records, a few at a time, for as long as any is live.
func (r *Reader) Batches(yield func([]Entry) bool) {
	const size = 32
	for c, more := r.cursor(), true; more && r.log.Live(r.segment); {
		for r.found = r.found[:0]; len(r.found) < size && c.advance(); {
			r.found = append(r.found, c.Entry)
		}
		more = yield(r.found) && len(r.found) == size
	}
}

func (r *Reader) cursor() cursor { return r.summary.cursor(r.log.startOf(r.segment)) }

// Record returns one of them, until the next Open. The first call reads them all.
func (r *Reader) Record(location uint64) (item.Record, error) {
	if r.frames == nil {
		r.loadFrames(r.summary.length)
	}
	if r.failure != nil {
		return nil, r.failure
	}
	record, ok := r.log.codecOf(r.segment).decodeFrame(r.frames[offsetOf(location)-r.log.startOf(r.segment):])
	if !ok {
		return nil, ErrChecksum
	}
	return record, nil
}

// Failure returns the error with which the device has answered the reading of the records.
func (r *Reader) Failure() error { return r.failure }

func (r *Reader) loadFrames(length int) {
	r.frames = r.memory.Bytes[:length]
	r.failure = r.log.load(r.segment, 0, r.memory.Bytes[:r.log.roundUp(length)])
}

// load reads a part of segment n.
func (l *Log) load(n, at int, buf []byte) error {
	r := tier.Read{Offset: l.geometry.StartOf(n) + int64(at), Buf: buf}
	if !l.device.Read(&r) {
		r.Perform()
	}
	return r.Err
}

// openSummary reports whether segment n has an intact one.
func (r *Reader) openSummary(n int) (ok bool) {
	l := r.log
	r.segment, r.summary, r.tail, r.frames, r.failure = n, summary{}, nil, nil, nil
	sequence := l.SequenceOf(n)
	for size := max(r.guess, footerSize); size > len(r.tail); size = claimedSize(r.tail, sequence) {
		if !r.readTail(size) {
			return false
		}
	}
	if r.summary, ok = findSummary(r.tail, l.geometry.Salt, sequence); ok {
		r.guess = len(r.summary.entries)*17/16 + footerSize
	}
	return ok
}

// readTail reads at least some bytes from where the summary ends.
func (r *Reader) readTail(size int) bool {
	l, isFormat1 := r.log, r.log.codecOf(r.segment).isFormat1
	room := l.geometry.Capacity()
	if isFormat1 {
		room = l.ledger.SpareSize()
	}
	if size = min(inBlocks(size), room); size <= len(r.tail) {
		return false
	}
	r.buf = buffer.Grow(r.buf[:0], size)
	if r.tail = r.buf[:size]; isFormat1 {
		return l.ledger.Segment(r.segment, 0).ReadSpare(r.tail) == nil
	}
	return l.load(r.segment, room-size, r.tail) == nil
}

// summarise reads the start of the segment, and makes a summary of the frames that are wanted.
func (r *Reader) summarise(length int, wanted func(at, size int) bool) error {
	r.summary, r.tail = summary{r.buf[:0], headerSize}, nil
	if r.loadFrames(length); r.failure != nil {
		return r.failure
	}
	s, c := &r.summary, r.log.codecOf(r.segment)
	for at, record := range c.frames(r.frames, headerSize) {
		size := c.frameSize(record)
		if !wanted(at, size) {
			continue
		}
		if s.entries = buffer.Grow(s.entries, 2*maxEntrySize); at > s.length {
			s.entries = appendGap(s.entries, at-s.length)
		}
		s.entries, s.length = appendEntry(s.entries, r.hash(record.Key()), record, size), at+size
	}
	r.buf = s.entries
	return nil
}
