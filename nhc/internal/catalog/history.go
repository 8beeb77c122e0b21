package catalog

import (
	"nhcd/internal/eviction"
	"nhcd/internal/index"
	"nhcd/internal/seglog"
)

// An item's history travels with it: DRAM keeps it in the chunk, and the index as a note on each lower copy.

// classOf returns how an item has been used, as far as its fastest copy knows.
func (c *Catalog) classOf(shard *index.Shard, e *index.Entry) eviction.Class {
	switch {
	case e.Empty():
		return eviction.Written
	case e.Has(0):
		return c.DRAM.Class(e.Location(0))
	default:
		return shard.Note(e, e.Top()).Class()
	}
}

// noteFor returns that of a new copy in tier t, which has been taken from another.
func (c *Catalog) noteFor(shard *index.Shard, e *index.Entry, from, t int) eviction.Note {
	if e.Has(0) {
		return eviction.Note(c.classOf(shard, e))
	}
	note := shard.Note(e, from)
	if t != from && !e.Hot(from) {
		return note
	}
	return note.After(e.Hot(from))
}

// NoteMiss is for a key that a client has needed, and no tier has.
func (c *Catalog) NoteMiss(hash uint64) {
	if c.DRAM.Policy().Missed(hash); c.Lower != nil {
		c.Lower.Wanted(hash)
	}
}

// NoteWantedBelow is for one that only lower tiers have.
func (c *Catalog) NoteWantedBelow(shard *index.Shard, e *index.Entry, hash uint64) {
	c.NoteMiss(hash)
	c.Lower.Follow(shard.Note(e, e.Top()).After(true).Class(), eviction.Item{Hash: hash, Size: seglog.SizeAt(e.Location(e.Top()))})
}

// Forget is for a key whose item has ended, so that no cache would have a hit for it.
func (c *Catalog) Forget(hash uint64) {
	if c.DRAM.Policy().Forget(hash); c.Lower != nil {
		c.Lower.Forget(hash)
	}
}
