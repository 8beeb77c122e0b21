package report

import (
	"sync/atomic"

	"nhcd/internal/command"
	"nhcd/internal/stats"
	"nhcd/nhc/internal/count"
)

// outcomes counts the commands of some kinds that ended with a status.
func (r *Report) outcomes(status command.Status, kinds ...command.Kind) (total uint64) {
	for _, kind := range kinds {
		total += r.counts.Sum(func(n *count.Set) *atomic.Uint64 { return &n.Commands[kind][status] })
	}
	return total
}

func (r *Report) gets() (hits, misses uint64) {
	return r.counts.SumTiers(count.AnyTier, func(n *count.Tier) *atomic.Uint64 { return &n.Traffic.Reads }),
		r.counts.Sum(func(n *count.Set) *atomic.Uint64 { return &n.GetMisses })
}

// CommandStats appends memcached's counters of commands.
func (r *Report) CommandStats(rows *stats.Rows) {
	storing := []command.Kind{command.Set, command.Add, command.Replace, command.Append, command.Prepend, command.CompareAndSwap}
	var stores, touches, inspections uint64
	for status := range command.Again {
		touches += r.outcomes(status, command.Touch)
		inspections += r.outcomes(status, command.Inspect)
		if status != command.NoMemory {
			stores += r.outcomes(status, storing...)
		}
	}
	hits, misses := r.gets()
	created := r.outcomes(command.Created,
		command.Append, command.Prepend, command.Increment, command.Decrement, command.Touch, command.Look)

	rows.Count("cmd_get", hits+misses)
	rows.Count("cmd_set", stores)
	rows.Count("cmd_flush", r.counts.Sum(func(n *count.Set) *atomic.Uint64 { return &n.Flushes }))
	rows.Count("cmd_touch", touches)
	rows.Count("cmd_meta", inspections)
	rows.Count("get_hits", hits)
	rows.Count("get_misses", misses)
	rows.Count("get_expired", r.counts.Sum(func(n *count.Set) *atomic.Uint64 { return &n.GetExpired }))
	rows.Count("get_flushed", r.counts.Sum(func(n *count.Set) *atomic.Uint64 { return &n.GetFlushed }))
	for _, verb := range []struct {
		name string
		kind command.Kind
	}{
		{"delete", command.Delete}, {"incr", command.Increment}, {"decr", command.Decrement},
		{"touch", command.Touch}, {"cas", command.CompareAndSwap},
	} {
		rows.Count(verb.name+"_misses", r.outcomes(command.NotFound, verb.kind))
		rows.Count(verb.name+"_hits", r.outcomes(command.Done, verb.kind))
	}
	rows.Count("cas_badval", r.outcomes(command.Exists, command.CompareAndSwap))
	rows.Count("store_no_memory", r.outcomes(command.NoMemory, storing...))
	rows.Count("total_items", r.outcomes(command.Done, storing...)+created)
}

// StorageStats appends what the cache as a whole holds and has lost.
func (r *Report) StorageStats(rows *stats.Rows) {
	// Monitors compare bytes with limit_maxbytes, which -m sets, so both are DRAM's.
	dram := r.catalog.DRAM.Usage()
	rows.Add("limit_maxbytes", r.catalog.DRAMSize())
	rows.Add("bytes", dram.Bytes)
	rows.Add("curr_items", r.catalog.Index.Count().Items)
	rows.Add("hash_bytes", r.catalog.Index.Bytes())
	rows.Add("slab_global_page_pool", dram.FreePages)
	rows.Count("slabs_moved", dram.PagesMoved)
	rows.Count("reclaimed", r.counts.Sum(func(n *count.Set) *atomic.Uint64 { return &n.Reclaimed }))
	rows.Count("expired_unfetched", r.counts.Sum(func(n *count.Set) *atomic.Uint64 { return &n.Unfetched }))
	rows.Add("recovered_items", r.recovered())
	rows.Count("write_stalls", r.counts.Sum(func(n *count.Set) *atomic.Uint64 { return &n.Stalls }))

	var evictions uint64
	for why, name := range count.ReasonNames {
		dropped := r.counts.Dropped(count.Reason(why))
		rows.Count("evictions_"+name, dropped)
		evictions += dropped
	}
	rows.Count("evictions", evictions)
	rows.Count("evicted_unfetched", r.counts.SumTiers(count.AnyTier, func(n *count.Tier) *atomic.Uint64 { return &n.EvictedUnfetched }))
	rows.Count("evicted_nonzero", r.counts.SumTiers(count.AnyTier, func(n *count.Tier) *atomic.Uint64 { return &n.EvictedMortal }))
}

// SlabStats appends how DRAM's pages are used, as if they were all of one class, and how old
// its items get.
func (r *Report) SlabStats(rows *stats.Rows) {
	dram, used := r.catalog.DRAM.Usage(), r.catalog.Index.Count().Copies[0]
	chunkSize := max(1, (dram.Bytes+used-1)/max(1, used))
	rows.Add("chunk_size", chunkSize)
	rows.Add("chunks_per_page", int64(dram.PageSize)/chunkSize)
	rows.Add("total_pages", dram.Pages)
	rows.Add("total_chunks", used+int64(dram.FreeChunks))
	rows.Add("used_chunks", used)
	rows.Add("free_chunks", dram.FreeChunks)
	rows.Add("total_malloced", dram.Pages*dram.PageSize)
	rows.Add("age", r.catalog.DRAM.LongestIdle(r.catalog.Clock.Unix()))
	rows.Add("evicted_time", r.catalog.EvictedIdle.Load())
}
