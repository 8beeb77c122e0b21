package nhc

import (
	"bytes"

	"nhcd/internal/index"
	"nhcd/internal/item"
	"nhcd/nhc/internal/count"
)

// startRead reads the entry's copy in tier t, and unlocks the shard. The read
// takes effect now: whatever happens to the key later, the bytes stay as they are
// until they have arrived.
func (op *Op) startRead(shard *index.Shard, e *index.Entry, t int) {
	w := op.client.worker
	c := w.cache
	if t == 0 {
		op.Snapshot = c.catalog.SnapshotOfDRAM(op.Hash, e, nil)
		op.read.Buf = op.Record
		shard.Unlock()
		op.deliver()
		return
	}
	op.drive = c.catalog.DriveOf(e, t)
	l, location := op.drive, e.Location(t)
	op.From, op.onlyHead = c.catalog.OriginOf(e, t), op.noValue && l.Log.HasHead(location)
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
	isOver := l.Log.StartRead(location, op.onlyHead, op.read)
	switch op.client.readBytes = len(op.read.Buf); {
	case isOver:
		op.readFinished()
	case w.avoids(l):
		l.Log.Unpin(location)
		op.passOver()
	default:
		w.watchdog.add(op, w.now)
		w.batches[l.Ordinal].Add(op.read, w.now)
	}
}

func (op *Op) readFinished() {
	w := op.client.worker
	l := op.drive
	w.watchdog.remove(op)
	var err error
	op.Record, err = l.Log.FinishRead(op.From.Location, op.onlyHead, op.read)
	if l.NoteRead(op.read.Offset, err); err != nil {
		op.recoverFromFailedRead()
		return
	}
	op.From.Amend(op.Record)
	// A fetch is judged by its command, with the shard locked.
	if op.purpose == forGet && (!bytes.Equal(op.Record.Key(), op.key) || item.Expired(op.Record.Expiry(), w.unixNow)) {
		var e index.Entry
		shard := w.catalog.Index.Lock(op.Hash)
		if shard.Find(op.Hash, &e); w.catalog.IsCurrent(&op.Snapshot, &e) {
			op.found = w.judge(shard, &e, op.key, op.Record)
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
	shard := w.catalog.Index.Lock(op.Hash)
	if shard.Find(op.Hash, &e); w.catalog.IsSameCopy(&op.Snapshot, &e) {
		w.evictor.Lose(shard, &e, op.From.Tier, nil, count.Error)
	}
	op.readAnotherCopy(shard)
}

// passOver leaves alone a copy that is out of reach for now, and reads another.
func (op *Op) passOver() {
	op.passed |= 1 << op.From.Tier
	op.readAnotherCopy(op.client.worker.catalog.Index.Lock(op.Hash))
}

// readAnotherCopy turns to the fastest that has not been passed over, and unlocks the shard.
// A fetch leaves looking again to its command.
func (op *Op) readAnotherCopy(shard *index.Shard) {
	w := op.client.worker
	op.dropRecord()
	w.counters.Tiers[op.From.Tier].Errors.Add(1)
	w.counters.Tiers[op.From.Tier].BadReads.Add(1)
	if op.purpose == forGet {
		var e index.Entry
		op.found = w.find(shard, op.key, op.Hash, &e)
		for t := range w.catalog.Stores {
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
func (op *Op) deliver() { op.client.worker.completions.Read(op.From.Tier, len(op.Record), op.onRead) }
