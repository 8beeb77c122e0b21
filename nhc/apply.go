package nhc

import (
	"strconv"

	"nhcd/internal/buffer"
	"nhcd/internal/command"
	"nhcd/internal/config"
	"nhcd/internal/index"
	"nhcd/internal/item"
	"nhcd/internal/tier"
)

// A Result is what came of a command.
type Result struct {
	Status command.Status
	Number uint64 // the new value, after Increment or Decrement
	// Pending, if not nil, is a write that must be done before the client is
	// answered. The command has taken effect, and the next may follow.
	Pending *Op
}

// Apply changes an item, in whichever tier it is. A Touch also gives the item to
// sink, unless that is nil.
func (cl *Client) Apply(cmd *command.Command, sink command.Sink) Result {
	w := cl.worker
	for cl.reading == 0 && !cl.stalled && (cl.fetch == nil || cl.fetch.done) {
		ch := change{Command: cmd, client: cl, sink: sink, shard: w.cache.index.Lock(cmd.Hash)}
		if !ch.load() {
			continue
		}
		ch.result.Status = ch.perform()
		ch.shard.Unlock()
		buffer.Put(ch.scratch)

		if ch.result.Status == command.NoMemory && cl.seekRoom(ch.size) {
			continue
		}
		cl.endCommand(ch.size)
		w.counters.commands[cmd.Kind][ch.result.Status].Add(1)
		if ch.result.Status == command.NoMemory && cmd.Kind == command.Set {
			cl.Apply(&command.Command{Kind: command.Discard, Key: cmd.Key, Hash: cmd.Hash}, nil)
		}
		if ch.result.Status == command.Done && ch.size > 0 {
			ch.result.Pending = cl.followWritePolicy(cmd.Hash, ch.size)
		}
		return ch.result
	}
	return Result{Status: command.Again}
}

func (cl *Client) endCommand(size int) {
	cl.dropFetch()
	cl.stalledSince = 0
	cl.worker.cache.room.withdraw(size)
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
	due := w.chargeDRAMWrite(size)
	passOn := !c.isLast(0) && c.levels[0].WritePolicy != config.WriteBack
	if due == 0 && !passOn {
		return nil
	}
	op := cl.newOp(forWrite)
	op.hash, op.due = hash, due
	if passOn {
		c.levels[1].copies.add(copyJob{write: op})
	} else {
		op.awaitDRAMWrite()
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

	found   presence
	current item.Record // if present, and the command needs it; only the head if it is in DRAM
	scratch []byte
	size    int // of the record that was written, or found no room
	result  Result
}

// load finds the current item. If that is only on a device, it unlocks the shard,
// starts to fetch it, and returns false.
func (ch *change) load() bool {
	cl, e := ch.client, &ch.entry
	w := cl.worker
	switch ch.found = w.find(ch.shard, ch.Key, ch.Hash, e); {
	case ch.found != present || ch.Kind == command.Set || ch.Kind == command.Discard:
	case e.Has(0):
		ch.current = w.cache.dram.Head(e.Location(0))
	case cl.fetch != nil && cl.fetch.record != nil && w.cache.isCurrent(&cl.fetch.parcel, e):
		ch.current = cl.fetch.record
		ch.found = w.judge(ch.shard, e, ch.Key, ch.current)
	default:
		cl.dropFetch()
		cl.fetch = cl.newOp(forFetch)
		cl.fetch.hash = ch.Hash
		cl.fetch.startRead(ch.shard, e, e.Top())
		return false
	}
	return true
}

func (ch *change) perform() command.Status {
	exists := ch.found == present
	switch ch.Kind {
	case command.Set:
		return ch.replace()
	case command.Add:
		if exists {
			return command.NotStored
		}
		return ch.replace()
	case command.Replace, command.Append, command.Prepend:
		if !exists {
			return command.NotStored
		}
	default:
		if !exists {
			return command.NotFound
		}
	}

	switch ch.Kind {
	case command.CompareAndSwap:
		if ch.current.Meta().CAS != ch.Number {
			return command.Exists
		}
	case command.Append, command.Prepend:
		return ch.extend()
	case command.Increment, command.Decrement:
		return ch.count()
	case command.Touch:
		return ch.touch()
	case command.Delete, command.Discard:
		ch.shard.RemoveAll(&ch.entry)
		return command.Done
	default:
	}
	return ch.replace()
}

func (ch *change) replace() command.Status {
	return ch.writeVersion(item.Meta{Expiry: ch.Expiry, Flags: ch.Flags}, ch.Value)
}

func (ch *change) extend() command.Status {
	meta := ch.current.Meta()
	size := meta.ValueSize + len(ch.Value)
	if command.ChargedSize(len(ch.Key), meta.Flags, size) > ch.client.worker.cache.maxItemSize {
		return command.NotStored
	}
	ch.scratch = buffer.Get(size)[:size]
	if ch.Kind == command.Append {
		ch.copyValue(ch.scratch[:meta.ValueSize])
		copy(ch.scratch[meta.ValueSize:], ch.Value)
	} else {
		ch.copyValue(ch.scratch[copy(ch.scratch, ch.Value):])
	}
	return ch.writeVersion(meta, ch.scratch)
}

func (ch *change) count() command.Status {
	meta := ch.current.Meta()
	ch.scratch = buffer.Get(meta.ValueSize)[:meta.ValueSize]
	ch.copyValue(ch.scratch)
	n, ok := command.ParseUnsigned(ch.scratch)
	if !ok {
		return command.NotNumeric
	}
	if ch.Kind == command.Increment {
		ch.result.Number = n + ch.Number
	} else {
		ch.result.Number = n - min(n, ch.Number)
	}
	// memcached pads a number that has become shorter, and clients can tell.
	value := strconv.AppendUint(ch.scratch[:0], ch.result.Number, 10)
	for len(value) < meta.ValueSize {
		value = append(value, ' ')
	}
	return ch.writeVersion(meta, value)
}

// touch changes the expiry and keeps the CAS. Logs are not changed in place, so
// the lower copies go.
func (ch *change) touch() command.Status {
	dram, e := ch.client.worker.cache.dram, &ch.entry
	meta := ch.current.Meta()
	changed := meta.Expiry != ch.Expiry
	meta.Expiry = ch.Expiry
	switch {
	case e.Has(0):
		if dram.Touch(e.Location(0)); changed {
			dram.SetExpiry(e.Location(0), meta.Expiry)
			ch.shard.RemoveBelow(e, 0)
			ch.size = ch.current.Size()
		}
	case changed:
		if status := ch.write(meta, ch.current.Value()); status != command.Done {
			return status
		}
	}
	if ch.sink != nil {
		ch.copyValue(ch.sink.Item(ch.Key, meta))
	}
	return command.Done
}

func (ch *change) copyValue(dst []byte) {
	if ch.entry.Has(0) {
		ch.client.worker.cache.dram.CopyTail(dst, ch.entry.Location(0))
	} else {
		copy(dst, ch.current.Value())
	}
}

// writeVersion stores a new value under a new CAS.
func (ch *change) writeVersion(meta item.Meta, value []byte) command.Status {
	meta.CAS, meta.ValueSize = ch.client.worker.cache.lastCAS.Add(1), len(value)
	return ch.write(meta, value)
}

// write makes a new copy in DRAM the item's only one. Dropping the lower copies
// takes no device I/O.
func (ch *change) write(meta item.Meta, value []byte) command.Status {
	w, e := ch.client.worker, &ch.entry
	if ch.found == collided {
		w.counters.evict(e.Bottom(), droppedCollision, 1)
		ch.shard.RemoveAll(e)
	}
	if item.Expired(meta.Expiry, w.unixNow) {
		ch.shard.RemoveAll(e)
		return command.Done
	}
	ch.size = item.Size(ch.Key, meta)
	arrival, overwritten := tier.Written, false
	if e.Has(0) {
		arrival, overwritten = tier.Kept, w.cache.dram.Overwrite(e.Location(0), ch.Key, meta, value)
	}
	if !overwritten && !w.storeInDRAM(ch.shard, e, ch.Hash, ch.Key, meta, value, arrival) {
		return command.NoMemory
	}
	ch.shard.RemoveBelow(e, 0)
	return command.Done
}
