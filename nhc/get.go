package nhc

import (
	"bytes"

	"nhcd/internal/command"
	"nhcd/internal/index"
	"nhcd/internal/item"
	"nhcd/nhc/internal/catalog"
)

// Get reads an item. Either it returns nil, and sink has been told the outcome, or
// it returns an Op that will tell it.
func (cl *Client) Get(key []byte, hash uint64, sink command.Sink) *Op {
	w := cl.worker
	isHot := false
	if h := w.hotCopyOf(hash); h.hash == hash {
		if w.serveHot(h, key, sink) {
			return nil
		}
		isHot, h.hash = h.reads > 0, ^hash // a copy that has been of use is taken again
	}
	var e index.Entry
	shard, wasBusy := w.catalog.Index.LockToRead(hash)
	if found := w.find(shard, key, hash, &e); found != present {
		shard.Unlock()
		w.noteMiss(key, hash, found)
		sink.Miss(key, found == expired)
		return nil
	}
	return cl.read(shard, &e, key, hash, sink, reading{isHot: isHot || wasBusy})
}

type reading struct{ noValue, isHot bool }

// read is Get for an entry that has been found. It unlocks the shard.
func (cl *Client) read(shard *index.Shard, e *index.Entry, key []byte, hash uint64, sink command.Sink, how reading) *Op {
	w := cl.worker
	r := w.route(e, hash)
	if r.tier == 0 && !w.dramDefers {
		seen := w.serveFromDRAM(shard, e, key, hash, sink)
		if how.isHot {
			w.keepHot(shard, e, hash, seen.size)
		}
		shard.UnlockUnchanged()
		w.observeGet(key, hash, seen)
		if r.mirror && !how.noValue {
			w.mirror(catalog.Snapshot{Hash: hash}, seen.size)
		}
		return nil
	}

	op := cl.newOp(forGet)
	op.key, op.Hash, op.route, op.fetched = append(op.key, key...), hash, r, e.Fetched()
	if op.noValue = how.noValue; e.Has(0) {
		op.accessed = w.catalog.DRAM.Head(e.Location(0)).Meta().Accessed
	}
	w.noteUse(shard, e, hash) // also in DRAM when the read is shed: the item is still wanted there
	w.startTiming(op)
	cl.reading++
	op.startRead(shard, e, r.tier)
	if op.done {
		op.Finish(sink)
		return nil
	}
	w.noteDeferred(op)
	return op
}

// noteUse records that a client has read an item.
func (w *Worker) noteUse(shard *index.Shard, e *index.Entry, hash uint64) {
	if e.SetFetched(true); e.Has(0) {
		w.catalog.DRAM.Use(e.Location(0), hash)
		w.catalog.DRAM.Head(e.Location(0)).Access(w.unixNow)
	} else if !e.Empty() { // a gat may have ended it
		w.catalog.NoteWantedBelow(shard, e, hash)
	}
}

func (w *Worker) noteMiss(key []byte, hash uint64, found presence) {
	w.observeGet(key, hash, missed)
	if w.counters.GetMisses.Add(1); found == expired {
		w.catalog.Forget(hash)
	}
	w.catalog.NoteMiss(hash)
}

// describe returns a record's metadata as clients are told it.
func describe(record item.Record, fetched bool) item.Meta {
	meta := record.Meta()
	if fetched {
		meta.Marks |= item.Fetched
	}
	return meta
}

type presence uint8

const (
	absent presence = iota
	present
	expired
	collided    // the entry is another key's
	unreachable // it is on a device that does not answer
)

// find looks a key up. If it has a copy in DRAM, that settles whether the entry is
// the key's own and alive; otherwise only reading a lower copy can.
func (w *Worker) find(shard *index.Shard, key []byte, hash uint64, e *index.Entry) presence {
	switch shard.Find(hash, e); {
	case e.Empty():
		return w.noteFate(shard.TakeFate(e))
	case e.Has(0):
		return w.judge(shard, e, key, w.catalog.DRAM.Head(e.Location(0)))
	default:
		return present
	}
}

// judge checks an entry's record against a key and the time, and removes it if
// it has expired.
func (w *Worker) judge(shard *index.Shard, e *index.Entry, key []byte, record item.Record) presence {
	switch {
	case !bytes.Equal(record.Key(), key):
		return collided
	case item.Expired(record.Expiry(), w.unixNow):
		shard.RemoveAll(e)
		return w.noteFate(index.Expired)
	default:
		return present
	}
}

// noteFate counts a lookup that has come upon a dead item. As in memcached, any command's does.
func (w *Worker) noteFate(fate index.Fate) presence {
	switch fate {
	case index.Expired:
		w.counters.GetExpired.Add(1)
		return expired
	case index.Flushed:
		w.counters.GetFlushed.Add(1)
	case index.Unknown:
	}
	return absent
}

func (w *Worker) serveFromDRAM(shard *index.Shard, e *index.Entry, key []byte, hash uint64, sink command.Sink) sighting {
	started, head := w.startDRAMRead(), w.catalog.DRAM.Head(e.Location(0))
	room := sink.Item(key, describe(head, e.Fetched()))
	w.giveFromDRAM(sink, room, hash, e.Location(0))
	w.noteUse(shard, e, hash)
	seen := sighting{size: head.Size(), moved: len(room), expiry: head.Expiry()}
	w.finishDRAMRead(started, seen.size)
	return seen
}

// concludeGet accounts for a get that went through an Op, and starts the copying
// that its route asks for.
func (w *Worker) concludeGet(op *Op) {
	if w.stopTiming(op); op.Record == nil {
		w.counters.GetMisses.Add(1)
		w.observeGet(op.key, op.Hash, missed)
		return
	}
	seen := sighting{size: op.Record.Size(), expiry: op.Record.Expiry(), top: uint8(op.route.top)}
	if !op.noValue {
		seen.moved = len(op.Record.Value())
	}
	if w.observeGet(op.key, op.Hash, seen); op.noValue {
		return
	}
	if op.route.mirror && op.route.tier == op.From.Tier {
		w.mirror(op.Snapshot, len(op.Record))
	}
	w.admitAbove(op.route.top, &op.Snapshot, op)
}
