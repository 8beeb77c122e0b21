package catalog

import (
	"nhcd/internal/buffer"
	"nhcd/internal/index"
	"nhcd/internal/item"
)

// A Snapshot is a copy of an item that has been taken out of a tier, with enough to tell later
// whether it is still current.
type Snapshot struct {
	Hash   uint64
	Record item.Record
	From   Origin
}

// An Origin names a record in a log for ever. For DRAM, where items change in place, it names
// only the tier, and the bytes themselves are compared.
type Origin struct {
	Tier     int
	Location uint64
	sequence uint64

	amendment item.Amendment // that the item had
	isAmended bool
}

// Amend brings a record that has been read from the origin up to date.
func (o *Origin) Amend(record item.Record) {
	if o.isAmended {
		record.Amend(o.amendment)
	}
}

// OriginOf returns that of an entry's copy in a lower tier.
func (c *Catalog) OriginOf(e *index.Entry, t int) Origin {
	a, isAmended := e.Amendment()
	return Origin{t, e.Location(t), c.DriveOf(e, t).Log.Sequence(e.Location(t)), a, isAmended}
}

// SnapshotOfDRAM copies an entry's record into buf, or a buffer that replaces it.
func (c *Catalog) SnapshotOfDRAM(hash uint64, e *index.Entry, buf []byte) Snapshot {
	size := c.DRAM.Head(e.Location(0)).Size()
	buf = buffer.Grow(buf[:0], size)[:size]
	c.DRAM.CopyTail(buf, e.Location(0))
	return Snapshot{Hash: hash, Record: buf}
}

// IsCurrent reports whether the copy that a snapshot was taken from is still in the entry. Every
// change to an item removes all of its older copies or amends them, so the snapshot then holds the latest version.
func (c *Catalog) IsCurrent(p *Snapshot, e *index.Entry) bool {
	t := p.From.Tier
	if t == 0 {
		return e.Has(0) && c.DRAM.Equal(e.Location(0), p.Record)
	}
	return e.Has(t) && p.From == c.OriginOf(e, t)
}

// IsSameCopy is IsCurrent, but for any amendment that a lower copy has had since.
func (c *Catalog) IsSameCopy(p *Snapshot, e *index.Entry) bool {
	t := p.From.Tier
	if t == 0 {
		return c.IsCurrent(p, e)
	}
	return e.At(t, p.From.Location) && p.From.sequence == c.OriginOf(e, t).sequence
}
