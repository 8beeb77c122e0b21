package nhc

import (
	"bytes"

	"nhcd/internal/buffer"
	"nhcd/internal/index"
	"nhcd/internal/item"
	"nhcd/internal/seglog"
	"nhcd/nhc/internal/count"
)

// startRead reads the entry's copy in tier t, and unlocks the shard. The read
// takes effect now: whatever happens to the key later, the bytes stay as they are
// until they have arrived.
func (op *Op) startRead(shard *index.Shard, e *index.Entry, t int) {
	w := op.client.worker
	c := w.cache
	if t == 0 {
		op.parcel = c.parcelFromDRAM(op.hash, e, nil)
		op.read.Buf = op.record
		shard.Unlock()
		op.deliver()
		return
	}
	l, location := c.stores[t], e.Location(t)
	op.from = c.originOf(t, location)
	if op.purpose == forGet {
		e.MarkHot(t)
	}
	if l.IsUnreadable() {
		// A change must go on, or a dead device would block its keys for ever.
		if shard.Unlock(); op.purpose == forGet {
			op.passOver()
		} else {
			op.recoverFromFailedRead()
		}
		return
	}
	l.Log.Pin(location)
	shard.Unlock()
	op.client.readBytes = seglog.SizeAt(location)
	switch {
	case l.Log.StartRead(location, op.read):
		op.readFinished()
	case w.avoids(t):
		l.Log.Unpin(location)
		op.passOver()
	default:
		w.watchdog.add(op, w.now)
		w.batches[t-1].Add(op.read, w.now)
	}
}

func (op *Op) readFinished() {
	w := op.client.worker
	l := w.cache.stores[op.from.tier]
	w.watchdog.remove(op)
	var err error
	op.record, err = l.Log.FinishRead(op.from.location, op.read)
	if l.NoteRead(op.read.Offset, err); err != nil {
		op.recoverFromFailedRead()
		return
	}
	// A fetch is judged by its command, with the shard locked.
	if op.purpose == forGet && (!bytes.Equal(op.record.Key(), op.key) || item.Expired(op.record.Expiry(), w.unixNow)) {
		var e index.Entry
		shard := w.cache.index.Lock(op.hash)
		if shard.Find(op.hash, &e); w.cache.isCurrent(&op.parcel, &e) {
			op.found = w.judge(shard, &e, op.key, op.record)
		}
		shard.Unlock()
		op.dropRecord()
	}
	op.deliver()
}

// recoverFromFailedRead forgets the copy that could not be read, and reads another. So a
// failed shed read is served from above.
func (op *Op) recoverFromFailedRead() {
	w := op.client.worker
	var e index.Entry
	shard := w.cache.index.Lock(op.hash)
	if shard.Find(op.hash, &e); w.cache.isCurrent(&op.parcel, &e) {
		w.mover.lose(shard, &e, op.from.tier, nil, count.Error)
	}
	op.readAnotherCopy(shard)
}

// passOver leaves alone a copy that is out of reach for now, and reads another.
func (op *Op) passOver() {
	op.passed |= 1 << op.from.tier
	op.readAnotherCopy(op.client.worker.cache.index.Lock(op.hash))
}

// readAnotherCopy turns to the fastest that has not been passed over, and unlocks the shard.
// A fetch leaves looking again to its command.
func (op *Op) readAnotherCopy(shard *index.Shard) {
	w := op.client.worker
	op.dropRecord()
	w.counters.Tiers[op.from.tier].Errors.Add(1)
	w.counters.Tiers[op.from.tier].BadReads.Add(1)
	if op.purpose == forGet {
		var e index.Entry
		op.found = w.find(shard, op.key, op.hash, &e)
		for t := range w.cache.stores {
			if op.found == present && e.Has(t) && op.passed>>t&1 == 0 {
				op.route.top = e.Top()
				op.startRead(shard, &e, t)
				return
			}
		}
	}
	shard.Unlock()
	op.readIsOver()
}

// deliver follows a read whose bytes have arrived.
func (op *Op) deliver() { op.client.worker.completions.Read(op.from.tier, len(op.record), op.onRead) }

// parcelFromDRAM copies an entry's record into buf, or a buffer that replaces it.
func (c *Cache) parcelFromDRAM(hash uint64, e *index.Entry, buf []byte) parcel {
	size := c.dram.Head(e.Location(0)).Size()
	buf = buffer.Grow(buf[:0], size)[:size]
	c.dram.CopyTail(buf, e.Location(0))
	return parcel{hash: hash, record: buf}
}

func (c *Cache) originOf(t int, location uint64) origin {
	return origin{t, location, c.stores[t].Log.Sequence(location)}
}

// isCurrent reports whether the copy that a parcel was taken from is still in the
// entry. Every change to an item removes all of its older copies, so the parcel
// then holds the latest version.
func (c *Cache) isCurrent(p *parcel, e *index.Entry) bool {
	if p.from.tier == 0 {
		return e.Has(0) && c.dram.Equal(e.Location(0), p.record)
	}
	return e.At(p.from.tier, p.from.location) && p.from == c.originOf(p.from.tier, p.from.location)
}
