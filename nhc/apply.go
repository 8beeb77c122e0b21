package nhc

import (
	"nhcd/internal/buffer"
	"nhcd/internal/command"
	"nhcd/internal/config"
	"nhcd/internal/item"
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
	if cl.fetch == nil && len(cl.ahead) > 0 {
		cl.fetch = cl.takeAhead(cmd.Hash)
	}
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
		ch.noteDemand()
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
		ch.result.Moved = max(ch.size, cap(ch.scratch), cl.Holding()-cl.aheadBytes)
		cl.endCommand(ch.size)
		ch.observe()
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
		c.crew.PassOn(w.number, hash, op.onPassed)
	}
	return op
}
