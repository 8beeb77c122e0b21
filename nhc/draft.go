package nhc

import (
	"nhcd/internal/buffer"
	"nhcd/internal/command"
	"nhcd/internal/item"
	"nhcd/nhc/internal/catalog"
)

// A draft is an item in DRAM that the index does not have yet, so that its value can be received into its place
// with no lock held. It is a loan, which keeps movers waiting: it lasts for one read that cannot wait, and one Apply.
type draft struct {
	hash, location    uint64
	valueSize         int
	isOpen, isEntered bool
}

// OpenDraft makes room for the value of a command, and appends the parts of that room. Until CloseDraft, they
// stand in for the bytes of cmd.Value, and Apply may be given no other command. If ok is false there is no draft,
// and the value must be copied.
func (cl *Client) OpenDraft(parts [][]byte, cmd *command.Command) (_ [][]byte, ok bool) {
	w := cl.worker
	meta := item.Meta{Flags: cmd.Flags, Accessed: w.unixNow, ValueSize: len(cmd.Value)}
	size := item.Size(cmd.Key, meta)
	if len(cmd.Value) < catalog.LeastLoan || cmd.Kind == command.Append || cmd.Kind == command.Prepend {
		return parts, false
	}
	defer w.catalog.Room.Withdraw(size)
	for {
		shard := w.catalog.Index.Lock(cmd.Hash)
		isLent := w.catalog.Lend(cmd.Hash)
		if shard.UnlockUnchanged(); !isLent {
			return parts, false
		}
		if location, ok := w.evictor.Draft(cmd.Hash, cmd.Key, meta); ok {
			w.draft = draft{hash: cmd.Hash, location: location, valueSize: meta.ValueSize, isOpen: true}
			return w.catalog.DRAM.AppendValue(parts, location, size-meta.ValueSize, meta.ValueSize), true
		}
		if w.catalog.EndLoan(cmd.Hash); !w.catalog.CouldFit(size) {
			return parts, false
		}
		if w.catalog.Room.Claim(size); !w.makeRoom() {
			return parts, false
		}
	}
}

// CloseDraft frees the room, unless the command has stored its value.
func (cl *Client) CloseDraft() {
	w := cl.worker
	if !w.draft.isEntered {
		w.catalog.DRAM.Free(w.draft.location)
	}
	w.catalog.EndLoan(w.draft.hash)
	w.draft = draft{}
}

// extendInDraft copies a large value only once, from its old pages to its new ones. The shard's lock takes the place of the loan.
func (ch *change) extendInDraft(meta item.Meta) command.Status {
	w, oldSize := ch.client.worker, meta.ValueSize
	meta.ValueSize += len(ch.Value)
	ch.size = item.Size(ch.Key, meta)
	location, ok := w.evictor.Draft(ch.Hash, ch.Key, meta)
	if !ok {
		return command.NoMemory
	}
	w.draft = draft{location: location, valueSize: meta.ValueSize, isOpen: true}
	defer func() { w.draft = draft{} }()

	dram := w.catalog.DRAM
	w.parts = dram.AppendValue(w.parts[:0], ch.entry.Location(0), ch.current.HeadSize(), oldSize)
	old := w.parts
	w.parts = dram.AppendValue(w.parts, location, ch.size-meta.ValueSize, meta.ValueSize)
	room, last := w.parts[len(old):], ch.Value
	if ch.Kind == command.Prepend {
		room, last = buffer.Scatter(room, ch.Value), nil
	}
	for _, part := range old {
		room = buffer.Scatter(room, part)
	}
	buffer.Scatter(room, last)
	return ch.writeVersion(meta, nil)
}
