package catalog

import (
	"nhcd/internal/index"
	"nhcd/internal/item"
	"nhcd/internal/seglog"
)

// A new expiry or new marks leave an item's lower copies where they are: the index amends them all.
// That is in memory alone, until a clean stop. So that no item expires late after a kill, the copies
// that would come back must agree with each other, and expire no later than the item. An amended
// item therefore has only its lowest copy published, if any.

// CanAmend reports whether Amend would work for an entry.
func (c *Catalog) CanAmend(shard *index.Shard, e *index.Entry) bool {
	for t := 1; t < len(c.Stores); t++ {
		if e.Has(t) && !c.DriveOf(e, t).Log.CanAmend(e.Location(t)) {
			return false
		}
	}
	_, hasSlot := e.Amendment()
	return !e.Only(0) && (hasSlot || c.HasSlot(shard))
}

// Amend changes the lower copies of an entry whose expiry has been another until now.
func (c *Catalog) Amend(shard *index.Shard, e *index.Entry, oldExpiry uint32, a item.Amendment) {
	shard.Amend(e, a)
	published := e.Bottom()
	if a.Expiry != 0 && (oldExpiry == 0 || a.Expiry < oldExpiry) {
		published = 0
	}
	c.amendCopies(e, a, published)
}

// amendCopies unpublishes the lower copies but for the one in some tier.
func (c *Catalog) amendCopies(e *index.Entry, a item.Amendment, published int) {
	for t := 1; t < len(c.Stores); t++ {
		if !e.Has(t) {
			continue
		}
		if c.DriveOf(e, t).Log.Amend(e.Location(t), a.Expiry); t != published {
			c.DriveOf(e, t).Log.Unpublish(e.Location(t))
		}
	}
}

// publishAmended is for a new copy in tier t, which has been written with the entry's amendment in it.
func (c *Catalog) publishAmended(shard *index.Shard, e *index.Entry, t int, a item.Amendment) {
	if e.OnlyLower(t) {
		shard.DropAmendment(e)
	} else {
		c.amendCopies(e, a, e.Bottom())
	}
	if t == e.Bottom() {
		c.DriveOf(e, t).Log.Publish(e.Location(t))
	}
}

// AmendmentToSave returns what a clean stop should write for a record of tier t.
func (c *Catalog) AmendmentToSave(t int, record *seglog.Entry) (item.Amendment, bool) {
	var e index.Entry
	shard := c.Index.Lock(record.Hash)
	defer shard.Unlock()
	shard.Find(record.Hash, &e)
	a, ok := e.Amendment()
	return a, ok && e.At(t, record.Location) && e.Bottom() == t
}
