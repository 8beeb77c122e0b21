package recovery

import (
	"errors"
	"fmt"
	"log/slog"

	"nhcd/internal/index"
	"nhcd/internal/item"
	"nhcd/internal/memfile"
	"nhcd/internal/restart"
	"nhcd/internal/tier"
	"nhcd/memtier"
	"nhcd/nhc/internal/catalog"
)

// A MemoryFile is the file of -e, in which the DRAM tier's pages lie. A clean stop leaves them
// there, and the next start enters their items into a new index.
type MemoryFile struct {
	*restart.Store
	Pages *memfile.File
}

// ErrUnflushed means that the memory file must not be labelled as stopped.
var ErrUnflushed = errors.New("DRAM was not saved")

// SaveMemoryFile follows the end of the movers.
func SaveMemoryFile(c *catalog.Catalog) error {
	c.Index.Tidy() // items that have been flushed may still be in their pages
	switch err := c.DRAM.Save(); {
	case errors.Is(err, memfile.ErrPartlySaved):
		return fmt.Errorf("-e: %w", err)
	case err != nil:
		return fmt.Errorf("-e: %w: %w", ErrUnflushed, err)
	}
	slog.Info("saved DRAM to the memory file", "items", c.Index.Count().Copies[0])
	return nil
}

// hasFrames reports whether the file is as release 0.1.0 wrote it.
func (f *MemoryFile) hasFrames() bool { return f.Kept && f.Pages.Found.PageSize == 0 }

// attachMemoryFile returns how many items it has.
func (r *Recovery) attachMemoryFile() (items int64) {
	f, c := r.memoryFile, r.catalog
	if f == nil || f.hasFrames() {
		return 0
	}
	found := f.Pages.Found
	// With evictions off, nothing could leave later.
	if r.mustFit = c.NoEvictions && c.IsLast(0) && int64(len(found.Pages)*found.PageSize) > c.DRAMSize(); r.mustFit {
		slog.Warn("the dram size has shrunk: the items of the memory file that do not fit are dropped")
	}
	c.DRAM.Attach()
	c.IsAdopting.Store(true)
	r.steps.Add(int64(len(found.Pages)) / pagesPerStep)
	return int64(found.Items) * 9 / 10 // an index with room to spare would push some of a full cache's items out
}

// pagesPerStep take about as long as a segment.
const pagesPerStep = 16

// adoptMemoryFile always goes to the end, as a stop saves only pages that have been adopted.
func (r *Recovery) adoptMemoryFile() {
	defer close(r.adopted)
	if r.memoryFile == nil || r.hadFrames {
		return
	}
	pages := 0
	lost := r.catalog.DRAM.Adopt(func(items []memtier.Chunk) {
		if pages++; pages%pagesPerStep == 0 {
			r.done.Add(1)
		}
		r.adopt(items)
	})
	r.catalog.IsAdopting.Store(false)
	if r.catalog.Room.Low[0].Raise(); lost > 0 { // the tier may have shrunk
		slog.Error("pages of the memory file are damaged or out of reach, and their items are dropped", "pages", lost)
	}
	if r.memoryFile.Kept {
		slog.Info("recovered the memory file", "items", r.Items())
	}
}

// adopt enters items that lie in DRAM already. One that a lower tier has been quicker with stays there
// alone, as it would take a read to be sure that it is the same.
func (r *Recovery) adopt(items []memtier.Chunk) {
	c := r.catalog
	for _, found := range items {
		c.Index.PrefetchToChange(found.Hash)
	}
	if r.mustFit {
		c.YieldDRAM()
	}
	now, fits, added := c.Clock.Unix(), !r.mustFit || r.adoptedBytes < c.DRAM.Capacity()/10*8, int64(0)
	for _, found := range items {
		var e index.Entry
		shard, head := c.Index.Lock(found.Hash), c.DRAM.Head(found.Location)
		if shard.Find(found.Hash, &e); fits && e.Empty() && c.HasSlot(shard) && c.Admits(found.Hash) && r.canServe(head, now) {
			shard.Put(&e, 0, found.Location)
			added, r.adoptedBytes = added+1, r.adoptedBytes+int64(head.Size())
		} else {
			c.DRAM.Free(found.Location)
		}
		shard.Unlock()
	}
	r.items.Add(added)
}

func (r *Recovery) canServe(head item.Record, now uint32) bool {
	return r.isServable(head.Size(), head.Expiry(), head.CAS() != 0, now)
}

// LoadFrames empties a memory file of release 0.1.0 into DRAM, if there is one. It comes between
// Prepare and Run. makeRoom is called when DRAM is full, and reports whether it has made any.
func (r *Recovery) LoadFrames(makeRoom func() bool) {
	if r.hadFrames = r.memoryFile != nil && r.memoryFile.hasFrames(); !r.hadFrames {
		return
	}
	now := r.catalog.Clock.Unix()
	err := r.memoryFile.Pages.TakeFrames(func(record item.Record) {
		for r.canServe(record, now) && !r.restore(record) {
			if !makeRoom() {
				return
			}
		}
	})
	if err != nil {
		slog.Error("cannot read all of the memory file", "error", err)
	}
	slog.Info("recovered the memory file", "items", r.Items())
	r.catalog.DRAM.Attach()
}

// restore returns false if an item is wanted, and DRAM has no room for it.
func (r *Recovery) restore(record item.Record) bool {
	c := r.catalog
	var e index.Entry
	hash := c.Hash(record.Key())
	shard := c.Index.Lock(hash)
	defer shard.Unlock()
	if shard.Find(hash, &e); !e.Empty() || !c.HasSlot(shard) || !c.Admits(hash) {
		return true
	}
	location, stored := c.DRAM.Store(hash, record.Key(), record.Meta(), record.Value(), tier.Written)
	if stored {
		shard.Put(&e, 0, location)
		r.items.Add(1)
	}
	return stored
}
