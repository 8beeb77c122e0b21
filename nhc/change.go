package nhc

import (
	"nhcd/internal/command"
	"nhcd/internal/index"
	"nhcd/internal/item"
	"nhcd/internal/tier"
	"nhcd/nhc/internal/count"
)

// A change is one attempt at a command, with the key's shard locked.
type change struct {
	*command.Command
	client *Client
	sink   command.Sink
	shard  *index.Shard
	entry  index.Entry

	found     presence
	indexFull bool        // making room in DRAM would not help
	amended   bool        // the metadata has been changed
	promote   bool        // the fetched record has been read, and is still only below
	current   item.Record // if present, and the command needs it; perhaps only its head
	scratch   []byte
	size      int // of the record that was written, or found no room
	result    Result

	shown, stored sighting
}

// load finds the current item. If that is only on a device, it unlocks the shard,
// starts to fetch it, and returns false. So it does if the client has to wait.
func (ch *change) load() bool {
	cl, e := ch.client, &ch.entry
	w := cl.worker
	switch ch.found = w.find(ch.shard, ch.Key, ch.Hash, e); {
	case ch.found == present && ch.Kind != command.Discard && w.catalog.IsCongested(e) && cl.mayStall(w.cache.patience/3):
		ch.shard.Unlock()
		cl.stall()
		return false
	case ch.found != present || ch.Kind == command.Set || ch.Kind == command.Discard:
	case e.Has(0):
		ch.current = w.catalog.DRAM.Head(e.Location(0))
	case cl.fetch != nil && cl.fetch.Record != nil && w.catalog.IsCurrent(&cl.fetch.Snapshot, e) &&
		(!cl.fetch.onlyHead || !w.needsValue(ch.Command, ch.shard, e)):
		ch.current = cl.fetch.Record
		ch.found = w.judge(ch.shard, e, ch.Key, ch.current)
	case cl.fetch != nil && cl.fetch.passed != 0 && w.catalog.IsCurrent(&cl.fetch.Snapshot, e):
		ch.found = unreachable
	default:
		cl.dropFetch()
		cl.fetch = cl.startFetch(ch.Command, ch.shard, e)
		return false
	}
	if ch.found == collided && !e.Empty() { // a recovery may have put the key's own copy below the other's
		ch.shard.RemoveBelow(e, e.Top())
	}
	return true
}

// noteDemand tells eviction what a command makes of having the item. Those that read it do so themselves.
func (ch *change) noteDemand() {
	c, e := ch.client.worker.catalog, &ch.entry
	switch kind := ch.Kind; {
	case kind == command.Delete || kind == command.Discard || ch.found == expired:
		c.Forget(ch.Hash)
	case kind == command.Inspect || kind == command.Set && c.IsLast(0): // over a lower tier, it saves a write
	case ch.found != present || !e.Has(0):
		if kind != command.Set && kind != command.Add {
			c.NoteMiss(ch.Hash)
		}
	case !kind.Reads():
		c.DRAM.Use(e.Location(0), ch.Hash)
	}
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
	} else if len(dst) > 0 {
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
	w := ch.client.worker
	if meta.ValueSize, meta.Accessed = len(value), w.unixNow; w.draft.isOpen {
		meta.ValueSize = w.draft.valueSize
	}
	status := ch.write(meta, value)
	if status == command.Done {
		ch.entry.SetFetched(meta.Marks&item.Fetched != 0)
		ch.result.Item = meta
		ch.stored = sighting{size: item.Size(ch.Key, meta), expiry: meta.Expiry}
	}
	return status
}

// amend changes the current item's metadata alone. The lower copies stay if the index can amend
// them, which it cannot for a CAS.
func (ch *change) amend(meta item.Meta) command.Status {
	w, e := ch.client.worker, &ch.entry
	old, isDead := ch.current.Meta(), item.Expired(meta.Expiry, w.unixNow)
	switch ch.amended = true; {
	case meta.CAS == old.CAS && !isDead && w.catalog.CanAmend(ch.shard, e):
		a := item.Amendment{Expiry: meta.Expiry, Marks: meta.Marks & item.AmendedMarks}
		if w.catalog.Amend(ch.shard, e, ch.current.Amendment(), a); e.Has(0) {
			w.catalog.DRAM.Amend(e.Location(0), meta)
		} else {
			ch.current.Amend(a)
			ch.client.fetch.From = w.catalog.OriginOf(e, ch.client.fetch.From.Tier)
		}
	case e.Has(0):
		w.catalog.DRAM.Amend(e.Location(0), meta)
		e.SetRewritten(w.catalog.IsRewrite(e))
		ch.shard.RemoveBelow(e, 0)
		w.catalog.DRAM.Own(e.Location(0))
		ch.size = ch.current.Size()
	case isDead:
		ch.shard.Expire(e)
	default:
		return ch.write(meta, ch.current.Value())
	}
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
	arrival, rewritten := tier.Kept, w.catalog.IsRewrite(e)
	if e.Empty() {
		arrival = tier.Written
	}
	switch {
	case w.draft.isOpen:
		w.catalog.EnterDraft(ch.shard, e, ch.Hash, w.draft.location, meta, arrival)
		w.draft.isEntered = true
	case e.Has(0) && w.catalog.DRAM.Replace(e.Location(0), ch.Hash, ch.Key, meta, value):
	case !w.evictor.StoreInDRAM(ch.shard, e, ch.Hash, ch.Key, meta, value, arrival):
		return command.NoMemory
	}
	ch.shard.RemoveBelow(e, 0)
	e.SetRewritten(rewritten)
	return command.Done
}
