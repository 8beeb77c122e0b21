package seglog

import (
	"errors"

	"nhcd/internal/buffer"
	"nhcd/internal/item"
	"nhcd/internal/tier"
)

// ErrChecksum means that the device has worked, and a record is damaged.
var ErrChecksum = errors.New("record fails its checksum")

// Pin keeps the record at a location from being overwritten until FinishRead.
// The caller holds the index shard in which it found the location.
func (l *Log) Pin(location uint64) { l.segmentAt(location).readers.Add(1) }

// Unpin ends a read that no one waits for any more.
func (l *Log) Unpin(location uint64) { l.segmentAt(location).readers.Add(-1) }

// headSize is the most that is read for a head, and a frame over longFrame is sure to be long.
const headSize, longFrame = checksumSize + item.MaxHeadSize, 2 << 10

// HasHead reports whether the head of the record at a location can be read without its value.
func (l *Log) HasHead(location uint64) bool {
	return SizeAt(location) > longFrame && l.CanAmend(location)
}

// StartRead begins to fetch a pinned record, or if it HasHead only that, into a new r.Buf, which
// is the caller's to recycle. It reports whether the read is over, as tier.Device.Read.
func (l *Log) StartRead(location uint64, onlyHead bool, r *tier.Read) bool {
	n, at := l.placeOf(location)
	size := SizeAt(location)
	if onlyHead {
		size = headSize
	}
	from, to := l.roundDown(at), l.roundUp(min(at+size, l.geometry.Capacity()))
	r.Offset, r.Buf = l.geometry.StartOf(n)+int64(from), buffer.Get(to - from)[:to-from]
	return l.device.Read(r)
}

// FinishRead unpins a record, and returns what was asked for if it arrived intact.
func (l *Log) FinishRead(location uint64, onlyHead bool, r *tier.Read) (record item.Record, err error) {
	n, at := l.placeOf(location)
	c := l.codecOf(n)
	if l.segments[n].readers.Add(-1); r.Err != nil {
		return nil, r.Err
	}
	var ok bool
	if frame := r.Buf[at-l.roundDown(at):]; onlyHead {
		record, ok = c.decodeHead(frame)
	} else {
		record, ok = c.decodeFrame(frame)
	}
	if !ok {
		return nil, ErrChecksum
	}
	return record, nil
}

// roundDown and roundUp return an offset in a segment that the device can read from or to.
func (l *Log) roundDown(at int) int { return at &^ (l.device.Alignment() - 1) }
func (l *Log) roundUp(at int) int   { return l.roundDown(at + l.device.Alignment() - 1) }
