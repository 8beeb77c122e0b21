package nhc

import (
	"nhcd/internal/stats"
	"nhcd/nhc/internal/report"
)

// CommandStats appends memcached's counters of commands.
func (c *Cache) CommandStats(rows *stats.Rows) { c.report.CommandStats(rows) }

// StorageStats appends what the cache as a whole holds and has lost.
func (c *Cache) StorageStats(rows *stats.Rows) { c.report.StorageStats(rows) }

// Recovered returns the percentage of what the start has found that it has loaded.
func (c *Cache) Recovered() int64 { return c.recovery.Percent() }

// SlabStats appends how DRAM's pages are used.
func (c *Cache) SlabStats(rows *stats.Rows) { c.report.SlabStats(rows) }

// TierStats returns the figures of each tier, and of the pair that it is the upper one of.
func (c *Cache) TierStats() stats.Tiers { return c.report.TierStats() }

// ExtstoreStats appends the flash tiers' figures under the names of memcached's extstore.
func (c *Cache) ExtstoreStats(rows *stats.Rows) { c.report.ExtstoreStats(rows) }

// ExtstorePages appends the rows of stats extstore.
func (c *Cache) ExtstorePages(rows *stats.Rows) { c.report.ExtstorePages(rows) }

// Curves returns the hits that other sizes would have had, since the start or ResetCurves.
func (c *Cache) Curves() stats.Curves { return c.report.Curves() }

// ResetCurves is for stats reset.
func (c *Cache) ResetCurves() { c.report.ResetCurves() }

// HotKeys returns the rows of stats hotkeys, and the busiest key's share of the requests.
func (c *Cache) HotKeys() (rows stats.Rows, share float64) {
	keys, share := c.hotKeys.Busiest(c.catalog.Clock.Now())
	return report.HotKeys(keys), share
}
