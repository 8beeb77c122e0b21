package nhc

import (
	"nhcd/internal/buffer"
	"nhcd/internal/command"
	"nhcd/internal/config"
	"nhcd/internal/index"
	"nhcd/internal/item"
	"nhcd/internal/tier"
	"nhcd/nhc/internal/count"
)

// A Result is what came of a command.
type Result struct {
	Status command.Status
	Number uint64 // the new value, after Increment or Decrement
	// Item is the item that was stored or deleted. As for a Sink, its expiry is the
	// one from before an arithmetic command.
	Item item.Meta
	// Unserved says that a read found its item, but no room for what it had to change.
	// The sink has been told nothing.
	Unserved bool
	// Moved is about how many bytes the command has read or written on the event loop.
	Moved int
	// Pending, if not nil, must be finished before the client is answered. The
	// command has taken effect, and the next may follow.
	Pending *Op
}

// Apply does a command to an item, in whichever tier it is. Commands that read tell
// sink the outcome, at once or through Result.Pending.
func (cl *Client) Apply(cmd *command.Command, sink command.Sink) Result {
	if cmd.Kind == command.Look && cl.fetch == nil && !cl.stalled {
		cl.readBytes = 0
		if op, ok := cl.lookAsGet(cmd, sink); ok {
			return Result{Moved: cl.readBytes, Pending: op}
		}
	}
	w := cl.worker
	for cl.reading == 0 && !cl.stalled && (cl.fetch == nil || cl.fetch.done) {
		ch := change{Command: cmd, client: cl, sink: sink, shard: w.catalog.Index.Lock(cmd.Hash)}
		if !ch.load() {
			continue
		}
		ch.result.Status = ch.perform()
		if ch.supersedes() {
			w.catalog.Supersede(cmd.Hash)
		}
		ch.shard.Unlock()
		buffer.Put(ch.scratch)

		if ch.result.Status == command.NoMemory && !ch.indexFull && cl.seekRoom(ch.size) {
			continue
		}
		if ch.promote {
			w.admitAbove(cl.fetch.From.Tier, &cl.fetch.Snapshot, nil)
		}
		ch.result.Moved = max(ch.size, cap(ch.scratch), cl.Holding())
		cl.endCommand(ch.size)
		w.counters.Commands[cmd.Kind][ch.result.Status].Add(1)
		switch status := ch.result.Status; {
		case status.OK():
			if ch.size > 0 {
				ch.result.Pending = cl.followWritePolicy(cmd.Hash, ch.size)
			}
		case status == command.NoMemory && (cmd.Kind == command.Set || cmd.Kind == command.Delete):
			cl.Apply(&command.Command{Kind: command.Discard, Key: cmd.Key, Hash: cmd.Hash}, nil)
		case cmd.Kind.Reads() && ch.found == present:
			ch.result.Unserved = true
		case cmd.Kind.Reads():
			ch.miss()
		}
		return ch.result
	}
	return Result{Status: command.Again}
}

func (cl *Client) endCommand(size int) {
	cl.dropFetch()
	cl.stalledSince = 0
	cl.worker.catalog.Room.Withdraw(size)
}

// Holding returns how much memory a command that has yet to finish holds.
func (cl *Client) Holding() int {
	if cl.fetch == nil {
		return 0
	}
	return cl.fetch.Size()
}

func (cl *Client) dropFetch() {
	if cl.fetch != nil {
		cl.fetch.Finish(nil)
		cl.fetch = nil
	}
}

// followWritePolicy returns what the reply to a write into DRAM must wait for.
func (cl *Client) followWritePolicy(hash uint64, size int) *Op {
	w := cl.worker
	c := w.cache
	passOn := !c.catalog.IsLast(0) && c.catalog.Tiers[0].WritePolicy != config.WriteBack
	var op *Op
	if passOn || w.dramDefers {
		op = cl.newOp(forWrite)
	}
	if w.followDRAMWrite(size, op, 0); passOn {
		op.writes++
		c.crew.PassOn(hash, op.onPassed)
	}
	return op
}

// A change is one attempt at a command, with the key's shard locked.
type change struct {
	*command.Command
	client *Client
	sink   command.Sink
	shard  *index.Shard
	entry  index.Entry

	found     presence
	indexFull bool // making room in DRAM would not help
	amended   bool
	promote   bool        // the fetched record has been read, and is still only below
	current   item.Record // if present, and the command needs it; only the head if it is in DRAM
	scratch   []byte
	size      int // of the record that was written, or found no room
	result    Result
}

// load finds the current item. If that is only on a device, it unlocks the shard,
// starts to fetch it, and returns false.
func (ch *change) load() bool {
	cl, e := ch.client, &ch.entry
	w := cl.worker
	switch ch.found = w.find(ch.shard, ch.Key, ch.Hash, e); {
	case ch.found != present || ch.Kind == command.Set || ch.Kind == command.Discard:
	case e.Has(0):
		ch.current = w.catalog.DRAM.Head(e.Location(0))
	case cl.fetch != nil && cl.fetch.Record != nil && w.catalog.IsCurrent(&cl.fetch.Snapshot, e):
		ch.current = cl.fetch.Record
		ch.found = w.judge(ch.shard, e, ch.Key, ch.current)
	case cl.fetch != nil && cl.fetch.passed != 0 && w.catalog.IsCurrent(&cl.fetch.Snapshot, e):
		ch.found = unreachable
	default:
		cl.dropFetch()
		cl.fetch = cl.newOp(forFetch)
		cl.fetch.Hash = ch.Hash
		cl.fetch.startRead(ch.shard, e, e.Top())
		return false
	}
	return true
}

// supersedes reports whether a copy of the item that has yet to be recovered must never be. That is
// so after any change, and also if the client is told that there is nothing to change.
func (ch *change) supersedes() bool {
	if ch.Kind == command.Look || ch.Kind == command.Inspect {
		return ch.size > 0 || ch.amended
	}
	return ch.found != present || ch.result.Status.OK()
}

func (ch *change) copyValue(dst []byte) {
	if ch.entry.Has(0) {
		ch.client.worker.catalog.DRAM.CopyTail(dst, ch.entry.Location(0))
	} else {
		copy(dst, ch.current.Value())
	}
}

// writeVersion stores a new value under a new CAS.
func (ch *change) writeVersion(meta item.Meta, value []byte) command.Status {
	meta.CAS = ch.nextCAS()
	return ch.writeValue(meta, value)
}

func (ch *change) nextCAS() uint64 {
	switch c := ch.client.worker.cache; {
	case c.noCAS:
		return 0
	case ch.Has(command.ChooseCAS):
		return ch.NewCAS
	default:
		return ch.client.worker.newCAS(ch.shard)
	}
}

func (ch *change) writeValue(meta item.Meta, value []byte) command.Status {
	meta.ValueSize, meta.Accessed = len(value), ch.client.worker.unixNow
	status := ch.write(meta, value)
	if status == command.Done {
		ch.entry.SetFetched(meta.Marks&item.Fetched != 0)
		ch.result.Item = meta
	}
	return status
}

// amend changes the current item's metadata alone. Logs are not changed in place, so
// the lower copies go.
func (ch *change) amend(meta item.Meta) command.Status {
	e := &ch.entry
	if !e.Has(0) {
		return ch.write(meta, ch.current.Value())
	}
	c := ch.client.worker.cache
	c.catalog.DRAM.Amend(e.Location(0), meta)
	e.SetRewritten(c.catalog.IsRewrite(e))
	ch.shard.RemoveBelow(e, 0)
	ch.size = ch.current.Size()
	return command.Done
}

// write makes a new copy in DRAM the item's only one. Dropping the lower copies
// takes no device I/O.
func (ch *change) write(meta item.Meta, value []byte) command.Status {
	w, e := ch.client.worker, &ch.entry
	if ch.found == collided {
		w.counters.Evict(e.Bottom(), count.Collision, 1)
		ch.shard.RemoveAll(e)
	}
	if item.Expired(meta.Expiry, w.unixNow) {
		ch.shard.Expire(e)
		return command.Done
	}
	if ch.indexFull = e.Empty() && !w.catalog.HasSlot(ch.shard); ch.indexFull {
		return command.NoMemory
	}
	ch.size = item.Size(ch.Key, meta)
	arrival, overwritten, rewritten := tier.Written, false, w.catalog.IsRewrite(e)
	if e.Has(0) {
		arrival, overwritten = tier.Kept, w.catalog.DRAM.Overwrite(e.Location(0), ch.Key, meta, value)
	}
	if !overwritten && !w.evictor.StoreInDRAM(ch.shard, e, ch.Hash, ch.Key, meta, value, arrival) {
		return command.NoMemory
	}
	ch.shard.RemoveBelow(e, 0)
	e.SetRewritten(rewritten)
	return command.Done
}
