// Package gather turns an event loop's reads of a device into as few I/Os as it can.
//
// Keys are hashed, so nothing tells which record will be wanted next. But records that
// were written together are often read together, and they lie side by side in the log.
// So the reads of one turn that are near each other become one I/O, and a read of a record
// that is already on its way waits for that I/O.
//
// Sharing is safe because a deferred read is of a sealed segment, which does not change
// while any read has it pinned.
package gather

import (
	"cmp"
	"slices"
	"sync/atomic"
	"time"

	"nhcd/internal/buffer"
	"nhcd/internal/tier"
)

const (
	// maxGap is how many unwanted bytes an I/O may bridge. A device reads no less anyway.
	maxGap  = 4 << 10
	maxSpan = 128 << 10
	// maxBuffered bounds the buffers of the merged I/Os in flight.
	maxBuffered = 4 << 20
	// An I/O that is older than maxAge may have hung, and is not joined.
	maxAge    = time.Second
	maxSpares = 1024
)

// Counters may be read by any goroutine.
type Counters struct {
	IOs    atomic.Uint64
	Merged atomic.Uint64 // reads that went with a neighbour's I/O
	Shared atomic.Uint64 // reads that waited for an I/O of the same bytes
}

// A Batch is one event loop's reads of one device.
type Batch struct {
	geometry tier.Geometry
	issue    func(*tier.Read)
	counters *Counters

	room     int // for more I/Os in flight
	pending  []*tier.Read
	flying   map[extent]*flight
	buffered int
	spares   []*flight
}

type extent struct {
	offset int64
	size   int
}

func extentOf(r *tier.Read) extent { return extent{r.Offset, len(r.Buf)} }

func endOf(r *tier.Read) int64 { return r.Offset + int64(len(r.Buf)) }

// A flight is one I/O, and the reads that wait for it.
type flight struct {
	tier.Read
	batch    *Batch
	riders   []*tier.Read
	started  time.Duration
	borrowed bool // Buf is the first rider's
}

// New returns a batch that starts its I/Os by calling issue, and has up to depth of them in flight.
func New(geometry tier.Geometry, depth int, issue func(*tier.Read), counters *Counters) *Batch {
	return &Batch{geometry: geometry, room: depth, issue: issue, counters: counters, flying: make(map[extent]*flight)}
}

// Add takes a deferred read. Its Finish is called some time after a later Submit.
func (b *Batch) Add(r *tier.Read, now time.Duration) {
	if f := b.flying[extentOf(r)]; f != nil && now-f.started < maxAge {
		f.riders = append(f.riders, r)
		b.counters.Shared.Add(1)
	} else {
		b.pending = append(b.pending, r)
	}
}

// Submit starts the I/Os for the reads that have been added, as far as there is room.
func (b *Batch) Submit(now time.Duration) {
	for len(b.pending) > 0 && b.room > 0 {
		oldest := b.pending[:min(b.room, len(b.pending))]
		slices.SortFunc(oldest, func(x, y *tier.Read) int { return cmp.Compare(x.Offset, y.Offset) })
		for rest := oldest; len(rest) > 0; {
			n, end := b.neighbours(rest)
			b.launch(rest[:n], end, now)
			rest = rest[n:]
		}
		b.pending = slices.Delete(b.pending, 0, len(oldest))
	}
}

// neighbours returns how many of the sorted reads can go with the first, and where they end.
func (b *Batch) neighbours(reads []*tier.Read) (n int, end int64) {
	start, end := reads[0].Offset, endOf(reads[0])
	// A segment ends in its ledger, which is not to be read around the page cache.
	limit := min(start+maxSpan, b.geometry.SegmentAround(start)+int64(b.geometry.SegmentSize))
	if b.buffered >= maxBuffered {
		limit = 0
	}
	for n = 1; n < len(reads); n++ {
		switch r := reads[n]; {
		case extentOf(r) == extentOf(reads[n-1]):
			b.counters.Shared.Add(1)
		case r.Offset <= end+maxGap && max(end, endOf(r)) <= limit:
			end = max(end, endOf(r))
			b.counters.Merged.Add(1)
		default:
			return n, end
		}
	}
	return n, end
}

func (b *Batch) launch(reads []*tier.Read, end int64, now time.Duration) {
	f, first := b.newFlight(), reads[0]
	f.File, f.Offset, f.Buf, f.Err = first.File, first.Offset, first.Buf, nil
	f.riders, f.started = append(f.riders, reads...), now
	if f.borrowed = end == endOf(first); !f.borrowed {
		f.Buf = buffer.Get(int(end - f.Offset))[:end-f.Offset]
		b.buffered += cap(f.Buf)
	}
	for _, r := range reads {
		b.flying[extentOf(r)] = f
	}
	b.room--
	b.counters.IOs.Add(1)
	b.issue(&f.Read)
}

func (b *Batch) newFlight() *flight {
	if last := len(b.spares) - 1; last >= 0 {
		f := b.spares[last]
		b.spares = b.spares[:last]
		return f
	}
	f := &flight{batch: b}
	f.Finish = f.land
	return f
}

// land hands every rider its bytes before it finishes any, as that may recycle the buffer.
func (f *flight) land() {
	b, whole := f.batch, extentOf(&f.Read)
	b.room++
	for i, r := range f.riders {
		if b.flying[extentOf(r)] == f {
			delete(b.flying, extentOf(r))
		}
		if r.Err = f.Err; r.Err == nil && (i > 0 || !f.borrowed) {
			copy(r.Buf, f.Buf[r.Offset-f.Offset:])
		}
	}
	for _, r := range f.riders {
		if r.Err != nil && extentOf(r) != whole {
			// A bad sector must cost only the records on it.
			b.counters.IOs.Add(1)
			b.issue(r)
		} else {
			r.Finish()
		}
	}

	if !f.borrowed {
		b.buffered -= cap(f.Buf)
		buffer.Put(f.Buf)
	}
	clear(f.riders)
	if f.riders, f.Buf = f.riders[:0], nil; len(b.spares) < maxSpares {
		b.spares = append(b.spares, f)
	}
}
