package nhc

import (
	"sync/atomic"

	"nhcd/internal/command"
	"nhcd/internal/stats"
)

// sum adds up one counter over the workers and movers.
func (c *Cache) sum(pick func(*counters) *atomic.Uint64) uint64 {
	total := pick(&c.shared).Load()
	for _, w := range *c.workers.Load() {
		total += pick(&w.counters).Load()
	}
	return total
}

// sumTiers adds up one counter of the tiers that satisfy a condition.
func (c *Cache) sumTiers(wanted func(t int) bool, pick func(*tierCounters) *atomic.Uint64) (total uint64) {
	for t := range c.levels {
		if wanted(t) {
			total += c.sum(func(n *counters) *atomic.Uint64 { return pick(&n.tiers[t]) })
		}
	}
	return total
}

func anyTier(int) bool { return true }

// outcomes counts the commands of some kinds that ended with a status.
func (c *Cache) outcomes(status command.Status, kinds ...command.Kind) (total uint64) {
	for _, kind := range kinds {
		total += c.sum(func(n *counters) *atomic.Uint64 { return &n.commands[kind][status] })
	}
	return total
}

// CommandStats appends memcached's counters of commands.
func (c *Cache) CommandStats(rows *stats.Rows) {
	storing := []command.Kind{command.Set, command.Add, command.Replace, command.Append, command.Prepend, command.CompareAndSwap}
	var stores, touches, inspections uint64
	for status := range command.Again {
		touches += c.outcomes(status, command.Touch)
		inspections += c.outcomes(status, command.Inspect)
		if status != command.NoMemory {
			stores += c.outcomes(status, storing...)
		}
	}
	hits := c.sumTiers(anyTier, func(n *tierCounters) *atomic.Uint64 { return &n.traffic.reads })
	misses := c.sum(func(n *counters) *atomic.Uint64 { return &n.getMisses })
	created := c.outcomes(command.Created,
		command.Append, command.Prepend, command.Increment, command.Decrement, command.Touch, command.Look)

	rows.Count("cmd_get", hits+misses)
	rows.Count("cmd_set", stores)
	rows.Count("cmd_flush", c.sum(func(n *counters) *atomic.Uint64 { return &n.flushes }))
	rows.Count("cmd_touch", touches)
	rows.Count("cmd_meta", inspections)
	rows.Count("get_hits", hits)
	rows.Count("get_misses", misses)
	rows.Count("get_expired", c.sum(func(n *counters) *atomic.Uint64 { return &n.getExpired }))
	rows.Count("get_flushed", c.sum(func(n *counters) *atomic.Uint64 { return &n.getFlushed }))
	for _, verb := range []struct {
		name string
		kind command.Kind
	}{
		{"delete", command.Delete}, {"incr", command.Increment}, {"decr", command.Decrement},
		{"touch", command.Touch}, {"cas", command.CompareAndSwap},
	} {
		rows.Count(verb.name+"_misses", c.outcomes(command.NotFound, verb.kind))
		rows.Count(verb.name+"_hits", c.outcomes(command.Done, verb.kind))
	}
	rows.Count("cas_badval", c.outcomes(command.Exists, command.CompareAndSwap))
	rows.Count("store_no_memory", c.outcomes(command.NoMemory, storing...))
	rows.Count("total_items", c.outcomes(command.Done, storing...)+created)
}

// StorageStats appends what the cache as a whole holds and has lost.
func (c *Cache) StorageStats(rows *stats.Rows) {
	// Monitors compare bytes with limit_maxbytes, which -m sets, so both are DRAM's.
	dram := c.dram.Usage()
	rows.Add("limit_maxbytes", c.DRAMSize())
	rows.Add("bytes", dram.Bytes)
	rows.Add("curr_items", c.index.Count().Items)
	rows.Add("hash_bytes", c.index.Bytes())
	rows.Add("slab_global_page_pool", dram.FreePages)
	rows.Count("slabs_moved", dram.PagesMoved)
	rows.Count("reclaimed", c.sum(func(n *counters) *atomic.Uint64 { return &n.reclaimed }))
	rows.Count("expired_unfetched", c.sum(func(n *counters) *atomic.Uint64 { return &n.unfetched }))
	rows.Add("recovered_items", c.recovered)
	rows.Count("write_stalls", c.sum(func(n *counters) *atomic.Uint64 { return &n.stalls }))

	var evictions uint64
	for why, name := range dropReasonNames {
		dropped := c.sum(func(n *counters) *atomic.Uint64 { return &n.drops[why] })
		rows.Count("evictions_"+name, dropped)
		evictions += dropped
	}
	rows.Count("evictions", evictions)
	rows.Count("evicted_unfetched", c.sumTiers(anyTier, func(n *tierCounters) *atomic.Uint64 { return &n.evictedUnfetched }))
	rows.Count("evicted_nonzero", c.sumTiers(anyTier, func(n *tierCounters) *atomic.Uint64 { return &n.evictedMortal }))
}

// SlabStats appends how DRAM's pages are used, as if they were all of one class, and how old
// its items get.
func (c *Cache) SlabStats(rows *stats.Rows) {
	dram, used := c.dram.Usage(), c.index.Count().Copies[0]
	chunkSize := max(1, (dram.Bytes+used-1)/max(1, used))
	rows.Add("chunk_size", chunkSize)
	rows.Add("chunks_per_page", int64(dram.PageSize)/chunkSize)
	rows.Add("total_pages", dram.Pages)
	rows.Add("total_chunks", used+int64(dram.FreeChunks))
	rows.Add("used_chunks", used)
	rows.Add("free_chunks", dram.FreeChunks)
	rows.Add("total_malloced", dram.Pages*dram.PageSize)
	rows.Add("age", c.dram.LongestIdle(c.clock.Unix()))
	rows.Add("evicted_time", c.evictedIdle.Load())
}

// totalOf returns a function that sums a counter of one tier.
func (c *Cache) totalOf(only int) func(func(*tierCounters) *atomic.Uint64) uint64 {
	return func(pick func(*tierCounters) *atomic.Uint64) uint64 {
		return c.sumTiers(func(t int) bool { return t == only }, pick)
	}
}
