package nhc

import (
	"nhcd/internal/command"
	"nhcd/nhc/internal/curve"
)

// Requests are sampled for the hot keys and the curves, with no shard locked. Most are in neither sample,
// and cost a few comparisons.

// A sighting is of an item that has been read or written. It has few fields, so that it stays in registers.
type sighting struct {
	size   int // of the record, or 0 if there is none
	moved  int // bytes of the value
	expiry uint32
	top    uint8 // the fastest tier that has it
}

var missed = sighting{top: curve.Nowhere}

func (w *Worker) observeGet(key []byte, hash uint64, seen sighting) {
	if w.sampler.IsDue(seen.moved) {
		w.cache.hotKeys.Note(&w.sampler, key, hash, seen.moved, w.now)
	}
	if w.catalog.Curves.Samples(hash) {
		w.record(curve.Get, hash, seen)
	}
}

func (w *Worker) record(kind curve.Kind, hash uint64, seen sighting) {
	w.catalog.Curves.Record(&w.filter, curve.Event{Kind: kind, Hash: hash, Size: uint32(seen.size), Expiry: seen.expiry, Top: seen.top, Now: w.unixNow})
}

// observe follows the attempt that has ended a command.
func (ch *change) observe() {
	w := ch.client.worker
	moved := ch.shown.moved
	if ch.Kind.Stores() {
		moved = len(ch.Value)
	}
	if w.sampler.IsDue(moved) {
		w.cache.hotKeys.Note(&w.sampler, ch.Key, ch.Hash, moved, w.now)
	}
	if !w.catalog.Curves.Samples(ch.Hash) {
		return
	}
	if ch.Kind == command.Look && ch.shown.size > 0 {
		w.record(curve.Get, ch.Hash, ch.shown)
	} else if ch.Kind == command.Look {
		w.record(curve.Get, ch.Hash, missed)
	}
	switch {
	case ch.stored.size > 0:
		w.record(curve.Store, ch.Hash, ch.stored)
	case ch.Kind == command.Touch: // also if it has missed, as a larger cache may have the item
		w.record(curve.Touch, ch.Hash, sighting{expiry: ch.Expiry})
	case ch.Kind == command.Discard || ch.Kind == command.Delete && ch.result.Status != command.Exists && !ch.Has(command.Invalidate):
		w.record(curve.Delete, ch.Hash, sighting{})
	}
}
