package nhc

import (
	"bytes"

	"nhcd/internal/command"
	"nhcd/internal/index"
	"nhcd/internal/item"
)

// A worker that has had to wait for a key's shard keeps a copy of the item, in case other cores are
// reading the same key. It serves that without the lock until anything in the shard changes.
const (
	hotCopies     = 4
	maxHotSize    = 16 << 10
	readsPerVisit = 1024 // the item itself must go on looking used
)

type hotCopy struct {
	hash   uint64
	watch  index.Watch
	record item.Record
	second uint32 // in which it was taken
	reads  int
}

func (w *Worker) hotCopyOf(hash uint64) *hotCopy { return &w.hotCopies[hash%hotCopies] }

// keepHot is for an entry that has just been read from DRAM.
func (w *Worker) keepHot(shard *index.Shard, e *index.Entry, hash uint64, size int) {
	if h := w.hotCopyOf(hash); size <= maxHotSize {
		*h = hotCopy{hash, shard.Watch(), w.catalog.SnapshotOfDRAM(hash, e, h.record).Record, w.unixNow, 0}
	}
}

// serveHot reports whether it could answer a get.
func (w *Worker) serveHot(h *hotCopy, key []byte, sink command.Sink) bool {
	c := w.cache
	if h.reads == readsPerVisit || h.second != w.unixNow || !h.watch.Holds(w.catalog.Index) || !bytes.Equal(h.record.Key(), key) {
		return false
	}
	if len(c.pairs) > 0 {
		if c.pairs[0].ShedsAny() {
			return false
		}
		w.counters.Tiers[0].Hits.Add(1)
	}
	h.reads++
	started := w.startDRAMRead()
	copied := copy(sink.Item(key, describe(h.record, true)), h.record.Value())
	w.finishDRAMRead(started, len(h.record))
	w.observeGet(key, h.hash, sighting{size: len(h.record), moved: copied, expiry: h.record.Expiry()})
	return true
}
