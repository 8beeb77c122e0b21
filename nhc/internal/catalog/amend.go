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

// CanAmend reports whether Amend would work for an entry. During a recovery it would not, as the next
// start would drop the old copies of any key that has changed.
func (c *Catalog) CanAmend(shard *index.Shard, e *index.Entry) bool {
	for t := 1; t < len(c.Stores); t++ {
		if e.Has(t) && !c.DriveOf(e, t).Log.CanAmend(e.Location(t)) {
			return false
		}
	}
	_, hasSlot := e.Amendment()
	return !e.Only(0) && !c.IsLoading() && (hasSlot || c.HasSlot(shard))
}

// Amend changes the lower copies of an entry from what they have had until now.
func (c *Catalog) Amend(shard *index.Shard, e *index.Entry, old, a item.Amendment) {
	shard.Amend(e, a)
	published := e.Bottom()
	if !mayStandFor(old, a) {
		published = 0
	}
	c.amendCopies(e, a, published)
}

// mayStandFor reports whether it would do no harm if a kill undid a change: the item would expire
// early, or be won once more.
func mayStandFor(old, a item.Amendment) bool {
	return (a.Expiry == 0 || old.Expiry != 0 && old.Expiry <= a.Expiry) && (a.Marks == old.Marks || a.Marks == old.Marks|item.Claimed)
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

// publishAmended is for a new copy in tier t. It has been written with the entry's amendment in it,
// unless that has changed meanwhile.
func (c *Catalog) publishAmended(shard *index.Shard, e *index.Entry, t int, written, a item.Amendment) {
	if e.OnlyLower(t) && written == a {
		shard.DropAmendment(e)
	} else {
		c.amendCopies(e, a, e.Bottom())
	}
	if t == e.Bottom() && mayStandFor(written, a) {
		c.Stores[t].At(e.Location(t)).Log.Publish(e.Location(t))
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
