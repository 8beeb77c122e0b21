package nhc

import (
	"strconv"

	"nhcd/internal/buffer"
	"nhcd/internal/command"
	"nhcd/internal/item"
	"nhcd/nhc/internal/catalog"
)

// perform gives each command its meaning. An attempt that finds no room changes
// nothing, and is made again.
func (ch *change) perform() command.Status {
	if ch.found == unreachable {
		return ch.performUnseen()
	}
	if ch.found != present {
		return ch.performOnNothing()
	}
	switch ch.Kind {
	case command.Set, command.Replace:
		return ch.store(ch.Expiry, ch.Value)
	case command.Add:
		return command.NotStored
	case command.CompareAndSwap:
		return ch.swap()
	case command.Append, command.Prepend:
		return ch.extend()
	case command.Increment, command.Decrement:
		return ch.count()
	case command.Delete:
		return ch.delete()
	case command.Discard:
		ch.shard.RemoveAll(&ch.entry)
		return command.Done
	default:
		return ch.look()
	}
}

// performUnseen is for an item that cannot be read for now. A read may miss it. A change must
// not take it for absent, as it would come back after the client had been told otherwise.
func (ch *change) performUnseen() command.Status {
	switch {
	case ch.Kind.Reads():
		return command.NotFound
	case ch.Kind == command.Delete && !ch.Has(command.CompareCAS):
		ch.shard.RemoveAll(&ch.entry)
		return command.Done
	default:
		return command.Unreachable
	}
}

func (ch *change) performOnNothing() command.Status {
	switch {
	case ch.Kind == command.Set || ch.Kind == command.Add:
		return ch.store(ch.Expiry, ch.Value)
	case ch.Has(command.Create):
		return ch.create()
	case ch.Kind.Stores() && ch.Kind != command.CompareAndSwap:
		return command.NotStored
	default:
		return command.NotFound
	}
}

// newItem returns the metadata of an item that owes nothing to an older one.
func (ch *change) newItem(expiry uint32) item.Meta {
	meta := item.Meta{Expiry: expiry, Flags: ch.Flags}
	if ch.Has(command.Base64Key) {
		meta.Marks = item.Base64Key
	}
	return meta
}

func (ch *change) store(expiry uint32, value []byte) command.Status {
	return ch.writeVersion(ch.newItem(expiry), value)
}

func (ch *change) create() command.Status {
	meta, value := ch.newItem(ch.CreateExpiry), ch.Value
	switch {
	case ch.Kind.Reads():
		meta.Marks = item.Claimed
		if !ch.Has(command.Unseen) {
			meta.Marks |= item.Fetched
		}
	case !ch.Kind.Stores():
		ch.scratch = strconv.AppendUint(buffer.Get(0), ch.Initial, 10)
		meta.Marks, value, ch.result.Number = 0, ch.scratch, ch.Initial
	}
	if status := ch.writeVersion(meta, value); status != command.Done {
		return status
	}
	created := &ch.result.Item
	created.Expiry, created.Marks = 0, meta.Marks&item.Base64Key|item.Created
	if ch.Kind.Reads() {
		created.Marks |= item.Won
		ch.client.worker.counters.Tiers[0].Traffic.NoteRead(ch.Kind, ch.size)
		ch.sink.Item(ch.Key, *created)
	}
	return command.Created
}

func (ch *change) hasOtherCAS(meta item.Meta) bool {
	return ch.Has(command.CompareCAS) && meta.CAS != ch.CAS
}

func (ch *change) swap() command.Status {
	switch old := ch.current.Meta(); {
	case ch.CAS == 0: // which is every item's when CAS is off
		return command.Exists
	case ch.CAS == old.CAS:
		return ch.store(ch.Expiry, ch.Value)
	case ch.CAS < old.CAS && ch.Has(command.Invalidate):
		meta := ch.newItem(old.Expiry)
		meta.Marks |= item.Stale | old.Marks&item.Claimed
		return ch.writeVersion(meta, ch.Value)
	default:
		return command.Exists
	}
}

func (ch *change) extend() command.Status {
	meta := ch.current.Meta()
	size := meta.ValueSize + len(ch.Value)
	if ch.hasOtherCAS(meta) {
		return command.Exists
	}
	if command.ChargedSize(len(ch.Key), meta.Flags, size) > ch.client.worker.catalog.MaxItemSize {
		return command.NotStored
	}
	if meta.Marks = 0; ch.entry.Has(0) && meta.ValueSize >= catalog.LeastLoan {
		return ch.extendInDraft(meta)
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
	old := describe(ch.current, ch.entry.Fetched())
	if old.ValueSize > 0 && ch.hasOtherCAS(old) {
		return command.Exists
	}
	ch.scratch = buffer.Get(old.ValueSize)[:old.ValueSize]
	ch.copyValue(ch.scratch)
	n, ok := command.ParseUnsigned(ch.scratch)
	if !ok {
		return command.NotNumeric
	}
	if ch.Kind == command.Increment {
		ch.result.Number = n + ch.Delta
	} else {
		ch.result.Number = n - min(n, ch.Delta)
	}

	// memcached changes a number in place if it fits, and clients can tell: a shorter
	// one is padded, and only a longer one makes a new item.
	meta, value := old, strconv.AppendUint(ch.scratch[:0], ch.result.Number, 10)
	if len(value) > old.ValueSize {
		meta.Marks = 0
	}
	for len(value) < old.ValueSize {
		value = append(value, ' ')
	}
	if ch.Has(command.SetExpiry) {
		meta.Expiry = ch.Expiry
	}
	status := ch.writeVersion(meta, value)
	ch.result.Item.Expiry = old.Expiry
	return status
}

func (ch *change) delete() command.Status {
	meta := ch.current.Meta()
	if ch.hasOtherCAS(meta) {
		return command.Exists
	}
	ch.result.Item = meta
	if !ch.Has(command.KeepKey | command.Invalidate) {
		ch.shard.RemoveAll(&ch.entry)
		return command.Done
	}

	if ch.Has(command.KeepKey) {
		meta = item.Meta{CAS: meta.CAS, Flags: ch.Flags}
	}
	if ch.Has(command.SetExpiry) {
		meta.Expiry = ch.Expiry
	}
	if ch.Has(command.Invalidate | command.ChooseCAS) {
		meta.CAS = ch.nextCAS()
	}
	if ch.Has(command.Invalidate) {
		meta.Marks = meta.Marks&^item.Claimed | item.Stale
	}
	if ch.Has(command.KeepKey) {
		return ch.writeValue(meta, nil)
	}
	return ch.amend(meta)
}
