package seglog

import (
	"nhcd/internal/item"
	"nhcd/internal/tier"
)

// Low signals when free segments are running out, and Choose has work.
func (l *Log) Low() <-chan struct{} { return l.low }

// Prod has Low signal, for a reclaimer that has let a signal pass.
func (l *Log) Prod() {
	select {
	case l.low <- struct{}{}:
	default:
	}
}

func (l *Log) isLow() bool {
	// Reclaiming one segment ahead keeps writers from waiting, where the tier can
	// spare it.
	const enoughToSpareOne = 16
	free := l.freeSegments()
	return free <= 1 || free == 2 && len(l.segments) >= enoughToSpareOne
}

func (l *Log) signalLow() {
	if l.isLow() {
		l.Prod()
	}
}

// Cornered reports whether the log has nowhere to write at all, not even what is Kept.
// A crash in the middle of reclaiming can leave it so.
func (l *Log) Cornered() bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.freeSegments() == 0 && *l.streamOf(tier.Kept) == none
}

// Live reports whether a segment has records that have not been invalidated.
func (l *Log) Live(n int) bool { return l.segments[n].live.Load() > 0 }

// LiveShare returns how much of what was written to a segment is still live.
func (l *Log) LiveShare(n int) float64 {
	return float64(l.segments[n].live.Load()) / float64(max(1, l.segments[n].weight.Load()))
}

// Scan reads a segment into buf, which is aligned and as large as a segment, and
// visits its intact records in order, for as long as any is live.
func (l *Log) Scan(n int, buf []byte, visit func(location uint64, record item.Record)) error {
	if !l.Live(n) {
		return nil
	}
	data, err := l.load(n, buf, int(l.segments[n].written.Load()))
	if err != nil {
		return err
	}
	for at, record := range Frames(data, headerSize, l.seed(&l.segments[n])) {
		if visit(l.locate(n, at, record), record); !l.Live(n) {
			break
		}
	}
	return nil
}

// load reads the start of a segment into buf.
func (l *Log) load(n int, buf []byte, size int) ([]byte, error) {
	start := l.startOf(n)
	_, end := l.widen(start, start+int64(size))
	r := tier.Read{Offset: l.geometry.Start + start, Buf: buf[:end-start]}
	if !l.device.Read(&r) {
		r.Perform()
	}
	return buf[:size], r.Err
}

func (l *Log) locate(n, at int, record item.Record) uint64 {
	return makeLocation(l.startOf(n)+int64(at), frameSize(len(record)), record.Marks())
}

// Pinned reports whether a segment has reads in flight.
func (l *Log) Pinned(n int) bool { return l.segments[n].readers.Load() > 0 }

// Free makes a sealed segment available again. None of its records may be in the index, or
// Pinned.
func (l *Log) Free(n int) {
	s := &l.segments[n]
	l.mu.Lock()
	defer l.mu.Unlock()
	l.unfile(n)
	l.grow(n, headerSize-s.written.Load(), -s.weight.Load())
	l.totals.used.Add(-1)
	s.sequence.Store(0)
	s.written.Store(0)
	s.promotedBytes = 0
	l.push(&l.queues.freed, byAge, n)
}
