package nhc

import (
	"nhcd/internal/command"
	"nhcd/internal/index"
	"nhcd/internal/item"
	"nhcd/internal/seglog"
)

// lookAsGet serves a Look as a get, if it is sure to change nothing. Most are, and
// so they too overlap on devices and are shed.
func (cl *Client) lookAsGet(cmd *command.Command, sink command.Sink) (op *Op, ok bool) {
	w := cl.worker
	var e index.Entry
	shard := w.catalog.Index.Lock(cmd.Hash)
	found := w.find(shard, cmd.Key, cmd.Hash, &e)
	switch {
	case found != present:
		ok = !cmd.Has(command.Create)
	case cmd.Has(command.Unseen):
	case e.Has(0):
		ok = !wins(cmd, w.catalog.DRAM.Head(e.Location(0)).Meta())
	default: // only the record knows its expiry
		ok = isPlainLook(cmd) && !isUnclaimedBelow(&e)
	}
	if ok && found == present {
		return cl.read(shard, &e, cmd.Key, cmd.Hash, sink, reading{noValue: cmd.Has(command.NoValue)}), true
	}
	shard.Unlock()
	if ok {
		w.noteMiss(cmd.Key, cmd.Hash, found)
		sink.Miss(cmd.Key, found == expired)
	}
	return nil, ok
}

// isPlainLook reports whether a command changes nothing, unless its item is stale.
func isPlainLook(cmd *command.Command) bool {
	return cmd.Kind == command.Look && !cmd.Has(command.Create|command.Unseen) && cmd.RecacheBefore == 0
}

func isUnclaimedBelow(e *index.Entry) bool {
	if a, ok := e.Amendment(); ok {
		return a.Marks.Unclaimed()
	}
	return seglog.UnclaimedAt(e.Location(e.Top()))
}

// wins reports whether a reader is the one to replace an item.
func wins(cmd *command.Command, meta item.Meta) bool {
	if !cmd.Has(command.Claim) || meta.Marks&item.Claimed != 0 {
		return false
	}
	expiry := meta.Expiry
	if cmd.Has(command.RecacheAfterTouch) {
		expiry = cmd.Expiry
	}
	return meta.Marks&item.Stale != 0 || expiry != 0 && expiry < cmd.RecacheBefore
}

// look does a Touch, Look or Inspect of the current item. The CAS stays.
func (ch *change) look() command.Status {
	w, e := ch.client.worker, &ch.entry
	top, found := e.Top(), describe(ch.current, e.Fetched())
	next := found
	if ch.Kind == command.Touch {
		next.Expiry = ch.Expiry
	}
	won := wins(ch.Command, found)
	if won {
		next.Marks |= item.Claimed
	}
	if next != found {
		if status := ch.amend(next); status != command.Done {
			return status
		}
	}
	if won {
		found.Marks |= item.Won
	}

	w.counters.Tiers[top].Traffic.NoteRead(ch.Kind, ch.current.Size())
	room := ch.sink.Item(ch.Key, found)
	ch.copyValue(room)
	ch.shown = sighting{ch.current.Size(), len(room), found.Expiry, uint8(top)}
	if !ch.Has(command.Unseen) {
		w.noteUse(ch.shard, e, ch.Hash)
		if e.Has(top) && top > 0 {
			e.MarkHot(top)
			ch.promote = !ch.Has(command.NoValue)
		}
	}
	return command.Done
}

func (ch *change) miss() {
	if ch.Kind == command.Look {
		ch.client.worker.counters.GetMisses.Add(1)
	}
	ch.sink.Miss(ch.Key, ch.found == expired)
}
