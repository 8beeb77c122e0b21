package nhc

import (
	"nhcd/internal/command"
	"nhcd/internal/item"
	"nhcd/nhc/internal/curve"
)

// Requests are sampled for the hot keys and the curves. Most are in neither sample, and cost a few comparisons.
// No shard is locked meanwhile.

func (w *Worker) observe(key []byte, hash uint64, valueSize int) {
	if w.sampler.IsDue(valueSize) {
		w.cache.hotKeys.Note(&w.sampler, key, hash, valueSize, w.now)
	}
}

func (w *Worker) record(hash uint64, e curve.Event) {
	e.Hash, e.Now = hash, w.unixNow
	w.catalog.Curves.Record(&w.filter, e)
}

func (w *Worker) observeHit(key []byte, hash uint64, hit curve.Event, valueSize int) {
	if w.observe(key, hash, valueSize); w.catalog.Curves.Samples(hash) {
		w.record(hash, hit)
	}
}

// hitOf needs only the head of a record, whose fastest copy is in tier top.
func hitOf(head item.Record, top int) curve.Event {
	return curve.Event{Kind: curve.Get, Size: uint32(head.Size()), Expiry: head.Expiry(), Top: uint8(top)}
}

func (w *Worker) observeMiss(key []byte, hash uint64) {
	if w.observe(key, hash, 0); w.catalog.Curves.Samples(hash) {
		w.record(hash, curve.Event{Kind: curve.Get, Top: curve.Nowhere})
	}
}

// observe follows the attempt that has ended a command.
func (ch *change) observe() {
	w := ch.client.worker
	if w.observe(ch.Key, ch.Hash, len(ch.Value)+ch.bytesShown); !w.catalog.Curves.Samples(ch.Hash) {
		return
	}
	if ch.Kind == command.Look {
		get := curve.Event{Kind: curve.Get, Top: curve.Nowhere}
		if ch.found == present {
			get = ch.hit
		}
		w.record(ch.Hash, get)
	}
	switch {
	case ch.stored.Size > 0:
		w.record(ch.Hash, ch.stored)
	case ch.Kind == command.Touch: // also if it has missed, as a larger cache may have the item
		w.record(ch.Hash, curve.Event{Kind: curve.Touch, Expiry: ch.Expiry})
	case ch.Kind == command.Discard || ch.Kind == command.Delete && ch.result.Status != command.Exists && !ch.Has(command.Invalidate):
		w.record(ch.Hash, curve.Event{Kind: curve.Delete})
	}
}
