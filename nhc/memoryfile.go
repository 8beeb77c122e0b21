package nhc

import (
	"errors"
	"fmt"
	"log/slog"

	"nhcd/internal/index"
	"nhcd/internal/item"
	"nhcd/internal/memfile"
	"nhcd/internal/tier"
	"nhcd/memtier"
	"nhcd/nhc/internal/movers"
)

// With -e, the DRAM tier's pages lie in a file. A clean stop leaves them there, and the next
// start enters their items into a new index.

// errUnflushed means that the memory file must not be labelled as stopped.
var errUnflushed = errors.New("DRAM was not saved")

func (c *Cache) saveMemoryFile() error {
	c.catalog.Index.Tidy() // items that have been flushed may still be in their pages
	switch err := c.catalog.DRAM.Save(); {
	case errors.Is(err, memfile.ErrPartlySaved):
		return fmt.Errorf("-e: %w", err)
	case err != nil:
		return fmt.Errorf("-e: %w: %w", errUnflushed, err)
	}
	slog.Info("saved DRAM to the memory file", "items", c.catalog.Index.Count().Copies[0])
	return nil
}

// loadAndStartMovers loads the memory file, if there is one. The movers must not see pages that
// are half adopted, and are needed to make room for frames.
func (c *Cache) loadAndStartMovers() {
	if c.memoryFile == nil {
		c.startMovers()
		return
	}
	found := c.pageFile.Found
	if c.memoryFile.Kept && found.PageSize == 0 {
		c.startMovers()
		c.loadFrames()
		c.catalog.DRAM.Attach()
		return
	}
	// An index with room to spare would push some of a full cache's items out.
	c.catalog.Index.Reserve(int(c.catalog.Index.Count().Items) + found.Items*9/10)
	c.catalog.YieldDRAM()
	// With evictions off, nothing could leave later.
	mustFit := c.catalog.NoEvictions && c.catalog.IsLast(0) && int64(len(found.Pages)*found.PageSize) > c.DRAMSize()
	if mustFit {
		slog.Warn("the dram size has shrunk: the items of the memory file that do not fit are dropped")
	}
	c.catalog.DRAM.Attach()
	if lost := c.catalog.DRAM.Adopt(func(items []memtier.Chunk) { c.adopt(items, mustFit) }); lost > 0 {
		slog.Error("pages of the memory file are damaged or out of reach, and their items are dropped", "pages", lost)
	}
	if c.memoryFile.Kept {
		slog.Info("recovered the memory file", "items", c.catalog.Index.Count().Copies[0])
	}
	c.startMovers()
}

// adopt enters items that lie in DRAM already. One that a lower tier has stays there alone, as
// it would take a read to be sure that it is the same.
func (c *Cache) adopt(items []memtier.Chunk, mustFit bool) {
	for _, found := range items {
		c.catalog.Index.Prefetch(found.Hash)
	}
	now, fits := c.catalog.Clock.Unix(), !mustFit || c.catalog.DRAM.Usage().Bytes < c.catalog.DRAM.Capacity()/10*9
	for _, found := range items {
		var e index.Entry
		shard, head := c.catalog.Index.Lock(found.Hash), c.catalog.DRAM.Head(found.Location)
		if shard.Find(found.Hash, &e); fits && e.Empty() && c.catalog.HasSlot(shard) && c.isServable(head, now) {
			shard.Put(&e, 0, found.Location)
		} else {
			c.catalog.DRAM.Free(found.Location)
		}
		shard.Unlock()
	}
}

func (c *Cache) loadFrames() {
	evictor := c.crew.NewEvictor()
	items, now := 0, c.catalog.Clock.Unix()
	err := c.pageFile.TakeFrames(func(record item.Record) {
		if c.isServable(record, now) && c.restore(evictor, record) {
			items++
		}
	})
	if err != nil {
		slog.Error("cannot read all of the memory file", "error", err)
	}
	slog.Info("recovered the memory file", "items", items)
}

// restore puts an item into DRAM, making room as any write would.
func (c *Cache) restore(evictor *movers.Evictor, record item.Record) bool {
	hash := c.catalog.Hash(record.Key())
	for {
		var e index.Entry
		shard := c.catalog.Index.Lock(hash)
		shard.Find(hash, &e)
		wanted := e.Empty() && c.catalog.HasSlot(shard)
		location, stored := uint64(0), false
		if wanted {
			location, stored = c.catalog.DRAM.Store(hash, record.Key(), record.Meta(), record.Value(), tier.Written)
		}
		if stored {
			shard.Put(&e, 0, location)
		}
		if shard.Unlock(); stored || !wanted {
			return stored
		}
		if !evictor.ForceRoom() {
			return false
		}
	}
}
