package catalog

import (
	"sync/atomic"

	"nhcd/internal/index"
	"nhcd/internal/seglog"
	"nhcd/nhc/internal/keyset"
)

// Clients are served while the copies that a start has found are still being entered. A key that has
// not been entered misses. Whatever a client does to it meanwhile supersedes those copies: that is
// noted here, and in the ledgers for a start that follows a kill.
type loading struct {
	superseded *keyset.Set
	// recorded has some hashes that the ledgers have already, each in the place that it names.
	recorded [1 << 15]atomic.Uint64
	hasAny   atomic.Bool
	isVoid   atomic.Bool // a flush has superseded all
}

// BeginLoading comes before any client.
func (c *Catalog) BeginLoading() error {
	const share = 64 // of the dram size, which the items have yet to fill
	superseded, err := keyset.New(c.DRAMSize() / share)
	if err == nil {
		c.loading.Store(&loading{superseded: superseded})
	}
	return err
}

// EndLoading says that no more will be entered.
func (c *Catalog) EndLoading() error {
	l := c.loading.Swap(nil)
	if l == nil {
		return nil
	}
	c.Index.Count() // takes each shard's lock in turn, and so waits for Supersede
	return l.superseded.Close()
}

// IsLoading reports whether copies may still be entered.
func (c *Catalog) IsLoading() bool { return c.loading.Load() != nil }

// IsLoadingVoid reports whether none would be taken.
func (c *Catalog) IsLoadingVoid() bool { return c.loading.Load().isVoid.Load() }

// Supersede is called, with its shard locked, for a key that a client has changed or has been told
// is not there to change.
func (c *Catalog) Supersede(hash uint64) {
	if l := c.loading.Load(); l != nil {
		c.supersede(l, hash)
	}
}

func (c *Catalog) supersede(l *loading, hash uint64) {
	if !l.hasAny.Load() {
		l.hasAny.Store(true)
	}
	recorded := &l.recorded[hash%uint64(len(l.recorded))]
	if recorded.Load() == hash {
		return
	}
	defer recorded.Store(hash)
	l.superseded.Add(hash)
	for _, s := range c.Drives {
		s.Log.NoteSuperseded(hash)
	}
}

// Admits reports, with its shard locked, whether a key is as it was found.
func (c *Catalog) Admits(hash uint64) bool {
	l := c.loading.Load()
	return !l.isVoid.Load() && (!l.hasAny.Load() || !l.superseded.Has(hash))
}

// Enter puts records that were found in tier t into the index, or else invalidates them. It returns
// how many items that has added. Neighbours in one shard share the taking of its lock.
//
// All records that are live in the ledgers are the latest version of their item, so no two need
// comparing, and the order does not matter.
func (c *Catalog) Enter(t int, found []seglog.Entry) (added int64) {
	const ahead, perLock = 12, 64
	var e index.Entry
	for i := 0; i < len(found); {
		shard := c.Index.Lock(found[i].Hash)
		for end := min(i+perLock, len(found)); i < end && shard.Owns(found[i].Hash); i++ {
			c.Index.PrefetchToChange(found[min(i+ahead, len(found)-1)].Hash)
			f := &found[i]
			if shard.Find(f.Hash, &e); !c.Admits(f.Hash) || !e.Empty() && !c.agrees(&e, t, f) {
				c.LogAt(t, f.Location).Invalidate(f.Location)
				continue
			}
			if e.Empty() {
				added++
			}
			if shard.Put(&e, t, f.Location); f.IsAmended() {
				shard.Amend(&e, f.Amendment)
			}
		}
		shard.Unlock()
	}
	return added
}

// agrees reports whether a record is sure to be one more copy of what an entry has. Two keys may share
// an entry in this run's index that did not in the last, and the memory file may have an expiry that
// a stop has failed to save below.
func (c *Catalog) agrees(e *index.Entry, t int, found *seglog.Entry) bool {
	for lower := 1; lower < len(c.Stores); lower++ {
		if e.Has(lower) && (lower == t || c.DriveOf(e, lower).Log.IsOfThisRun(e.Location(lower))) {
			return false
		}
	}
	if !e.Has(0) {
		return true
	}
	head := c.DRAM.Head(e.Location(0))
	return c.Hash(head.Key()) == found.Hash && found.Amendment == head.Amendment()
}

// NoteRecords tells the next start how large an index it needs.
func (c *Catalog) NoteRecords() {
	for _, d := range c.Drives {
		if !c.IsLoading() {
			d.NoteRecords()
		}
	}
}
