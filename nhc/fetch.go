package nhc

import (
	"slices"

	"nhcd/internal/command"
	"nhcd/internal/index"
	"nhcd/internal/seglog"
)

// A command that changes an item which is only on a device fetches it first: the whole record if
// it needs the value, and else the head. While it waits, the fetches of the commands behind it
// may start.
const maxAhead, maxAheadBytes = 32, 1 << 20

// needsValue reports whether a command must have that of an item which is not in DRAM.
func (w *Worker) needsValue(cmd *command.Command, shard *index.Shard, e *index.Entry) bool {
	switch cmd.Kind {
	case command.Append, command.Prepend, command.Increment, command.Decrement:
		return true
	case command.Delete:
		return cmd.Has(command.Invalidate) && !cmd.Has(command.KeepKey)
	case command.Touch, command.Look, command.Inspect:
		return !cmd.Has(command.NoValue) || !w.catalog.CanAmend(shard, e)
	default:
		return false
	}
}

// startFetch unlocks the shard.
func (cl *Client) startFetch(cmd *command.Command, shard *index.Shard, e *index.Entry) *Op {
	op := cl.newOp(forFetch)
	op.Hash, op.noValue = cmd.Hash, !cl.worker.needsValue(cmd, shard, e)
	op.startRead(shard, e, e.Top())
	return op
}

func (cl *Client) dropFetch() {
	if cl.fetch != nil {
		cl.fetch.Finish(nil)
		cl.fetch = nil
	}
}

// ReadAhead is told of a command that Apply will be given after one that has had to wait. It returns
// false if it wants to hear of no more for now.
func (cl *Client) ReadAhead(cmd *command.Command) bool {
	w := cl.worker
	if len(cl.ahead) == maxAhead || cl.aheadBytes >= maxAheadBytes || w.catalog.IsLast(0) {
		return false
	}
	isSame := func(op *Op) bool { return op != nil && op.Hash == cmd.Hash }
	if cmd.Kind == command.Set || isPlainLook(cmd) || isSame(cl.fetch) || slices.ContainsFunc(cl.ahead, func(a fetchAhead) bool { return isSame(a.op) }) {
		return true
	}
	var e index.Entry
	shard := w.catalog.Index.Lock(cmd.Hash)
	if shard.Find(cmd.Hash, &e); e.Empty() || e.Has(0) || seglog.SizeAt(e.Location(e.Top())) > maxAheadBytes && w.needsValue(cmd, shard, &e) {
		shard.Unlock()
		return true
	}
	op := cl.startFetch(cmd, shard, &e)
	cl.ahead, cl.aheadBytes = append(cl.ahead, fetchAhead{op, op.Size()}), cl.aheadBytes+op.Size()
	return true
}

type fetchAhead struct {
	op   *Op
	size int
}

// takeAhead returns the fetch for a key, or nil.
func (cl *Client) takeAhead(hash uint64) *Op {
	i := slices.IndexFunc(cl.ahead, func(a fetchAhead) bool { return a.op.Hash == hash })
	if i < 0 {
		return nil
	}
	a := cl.ahead[i]
	if cl.ahead, cl.aheadBytes = slices.Delete(cl.ahead, i, i+1), cl.aheadBytes-a.size; len(cl.ahead) == 0 {
		cl.ahead = nil // an idle client holds nothing
	}
	return a.op
}

// HasBegun reports whether the command that Apply was last given holds a fetch.
func (cl *Client) HasBegun() bool { return cl.fetch != nil }

// Holding returns how much memory the commands that have yet to finish hold.
func (cl *Client) Holding() int {
	if cl.fetch == nil {
		return cl.aheadBytes
	}
	return cl.aheadBytes + cl.fetch.Size()
}
