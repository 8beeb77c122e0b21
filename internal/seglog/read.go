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

// StartRead begins to fetch a pinned record into a new r.Buf, which is the
// caller's to recycle. It reports whether the read is over, as tier.Device.Read.
func (l *Log) StartRead(location uint64, r *tier.Read) bool {
	from := offsetOf(location)
	to := min(from+int64(SizeAt(location)), l.startOf(l.SegmentOf(location))+int64(l.geometry.Capacity()))
	from, to = l.widen(from, to)
	r.Offset, r.Buf = l.geometry.Start+from, buffer.Get(int(to - from))[:to-from]
	return l.device.Read(r)
}

// FinishRead unpins a record, and returns it if it arrived intact.
func (l *Log) FinishRead(location uint64, r *tier.Read) (item.Record, error) {
	s := l.segmentAt(location)
	seed := l.seed(s)
	s.readers.Add(-1)
	if r.Err != nil {
		return nil, r.Err
	}
	record, ok := decodeFrame(r.Buf[l.geometry.Start+offsetOf(location)-r.Offset:], seed)
	if !ok {
		return nil, ErrChecksum
	}
	return record, nil
}

// widen rounds a range outwards to what the device can read.
func (l *Log) widen(from, to int64) (int64, int64) {
	mask := int64(l.device.Alignment() - 1)
	return from &^ mask, (to + mask) &^ mask
}
