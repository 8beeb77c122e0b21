package catalog

import (
	"nhcd/nhc/internal/curve"
	"nhcd/nhc/internal/store"
)

// The dram size covers the items, the index, and what the lower tiers need.

// ResizeDRAM changes the size of the first tier, unless the index or the largest item would not
// fit it, or the system refuses the memory.
func (c *Catalog) ResizeDRAM(size int64) bool {
	c.resizeMu.Lock()
	defer c.resizeMu.Unlock()
	if c.indexLimit(size) < c.Index.Bytes() || size/2 < int64(c.MaxItemSize) || !c.DRAM.Resize(size) {
		return false
	}
	if !c.Index.Resize(c.indexLimit(size)) {
		c.DRAM.Resize(c.DRAMSize()) // that much is committed already
		return false
	}
	c.dramSize.Store(size)
	c.Curves.Resize(c.roomForItems(), c.indexSlots())
	c.YieldDRAM()
	c.Room.Low[0].Raise()
	return true
}

// indexLimit returns how much of a dram size the index may take. It needs more than half only
// for items in the lower tiers, and DRAM must still pass those on.
func (c *Catalog) indexLimit(size int64) int64 {
	if c.IsLast(0) {
		return size / 2
	}
	return max(size/2, min(size/100*85, size-c.aside.Load()-c.leastForItems(size)))
}

// leastForItems is the largest item twice, the evictor's reserve, and the tier's own tables.
func (c *Catalog) leastForItems(size int64) int64 {
	return 2*int64(c.MaxItemSize) + min(size/16, 8<<20) + size/128
}

// SetAside keeps some of the dram size free for the rest of the process. Items that no longer
// fit leave in the background.
func (c *Catalog) SetAside(bytes int64) {
	c.resizeMu.Lock()
	defer c.resizeMu.Unlock()
	c.aside.Store(bytes)
	c.Index.Resize(max(c.indexLimit(c.DRAMSize()), c.Index.Bytes())) // if that is refused, the old limit will do
	c.Room.Low[0].Raise()
}

// YieldDRAM takes from the items' pages what the index and other tables have grown into, and
// what the lower tiers' buffers take.
func (c *Catalog) YieldDRAM() {
	// A small DRAM is spared the buffers, which could take all of it.
	const small = 48 << 20
	var buffers int64
	for _, l := range c.Drives {
		buffers += l.Memory()
	}
	size, tables := c.DRAMSize(), c.Index.Bytes()+c.tables()
	share := size / 4
	if len(c.Drives) >= len(c.Tiers) { // some tier has several
		share = size / 2
	}
	// The largest item must still fit, whatever is set aside.
	others := min(buffers, share, max(0, size-small)) + c.aside.Load()
	c.DRAM.Yield(tables + max(0, min(others, size-tables-c.leastForItems(size))))
}

// DRAMSize returns the size of the first tier.
func (c *Catalog) DRAMSize() int64 { return c.dramSize.Load() }

// LowerSize returns that of all the others.
func (c *Catalog) LowerSize() (size int64) {
	for _, s := range c.Stores[1:] {
		size += s.Size
	}
	return size
}

// slotSize is what a copy takes of the index, with its share of the free slots.
const slotSize = 14

func (c *Catalog) indexSlots() int64 { return c.indexLimit(c.DRAMSize()) / slotSize }

// roomForItems is rough, as the curves correct themselves by the real hits.
func (c *Catalog) roomForItems() []curve.Tier {
	const frameSize = 28              // with its padding, and its entry in the summary
	const partlyUsedPages = 512 << 10 // at the least
	tiers := []curve.Tier{{Bytes: c.DRAMSize() / 100 * 96, Wasted: partlyUsedPages, Overhead: slotSize + 4}}
	for _, s := range c.Stores[1:] {
		tiers = append(tiers, curve.Tier{Bytes: int64(float64(s.Size) * store.MaxLiveLast), Overhead: frameSize})
	}
	return tiers
}
