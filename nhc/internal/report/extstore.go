package report

import (
	"fmt"
	"sync/atomic"

	"nhcd/internal/seglog"
	"nhcd/internal/stats"
	"nhcd/nhc/internal/count"
)

// ExtstoreStats appends the flash tiers' figures under the names that monitors of
// memcached's extstore read. Its pages are our segments. Without flash there are none.
func (r *Report) ExtstoreStats(rows *stats.Rows) {
	var (
		usage                seglog.Usage
		limit, items, queued int64
	)
	counts := r.catalog.Index.Count()
	for t, l := range r.catalog.Stores {
		if r.catalog.IsFlash(t) {
			usage.Add(l.Usage())
			limit, items, queued = limit+l.Size, items+counts.Copies[t], queued+r.counts.Traffic(t).InFlight
		}
	}
	if limit == 0 {
		return
	}
	total := func(pick func(*count.Tier) *atomic.Uint64) uint64 {
		return r.counts.SumTiers(r.catalog.IsFlash, pick)
	}
	reads := total(func(n *count.Tier) *atomic.Uint64 { return &n.Traffic.Reads })
	badReads := total(func(n *count.Tier) *atomic.Uint64 { return &n.BadReads })
	reclaimed := total(func(n *count.Tier) *atomic.Uint64 { return &n.SegmentsReclaimed })

	rows.Count("get_extstore", reads+badReads)
	rows.Count("miss_from_extstore", badReads)
	rows.Count("badcrc_from_extstore", badReads)
	rows.Count("recache_from_extstore", total(func(n *count.Tier) *atomic.Uint64 { return &n.PromotedFrom }))
	rows.Count("extstore_compact_rescues", total(func(n *count.Tier) *atomic.Uint64 { return &n.Rescues }))
	rows.Add("extstore_page_allocs", reclaimed+uint64(usage.UsedSegments))
	rows.Count("extstore_page_evictions", total(func(n *count.Tier) *atomic.Uint64 { return &n.SegmentsEvicted }))
	rows.Count("extstore_page_reclaims", reclaimed)
	rows.Add("extstore_pages_free", usage.FreeSegments)
	rows.Add("extstore_pages_used", usage.UsedSegments)
	rows.Count("extstore_objects_evicted", total(func(n *count.Tier) *atomic.Uint64 { return &n.Evictions }))
	rows.Count("extstore_objects_read", reads)
	rows.Count("extstore_objects_written", total(func(n *count.Tier) *atomic.Uint64 { return &n.Writes }))
	rows.Add("extstore_objects_used", items)
	rows.Count("extstore_bytes_evicted", total(func(n *count.Tier) *atomic.Uint64 { return &n.EvictedBytes }))
	rows.Count("extstore_bytes_written", total(func(n *count.Tier) *atomic.Uint64 { return &n.WrittenBytes }))
	rows.Count("extstore_bytes_read", total(func(n *count.Tier) *atomic.Uint64 { return &n.Traffic.Bytes }))
	rows.Add("extstore_bytes_used", usage.Bytes)
	rows.Add("extstore_bytes_fragmented", usage.DeadBytes)
	rows.Add("extstore_limit_maxbytes", limit)
	rows.Add("extstore_io_queue", queued)
	// extstore counts these in mechanisms that nhcd does not have.
	for _, name := range []string{
		"get_aborted_extstore", "get_oom_extstore", "extstore_memory_pressure", "extstore_compact_lost",
		"extstore_compact_skipped", "extstore_compact_resc_cold", "extstore_compact_resc_old",
	} {
		rows.Add(name, 0)
	}
}

// ExtstorePages appends the rows of stats extstore. Each flash tier is shown as one
// page, as a large one has millions of segments; its version counts those reclaimed.
func (r *Report) ExtstorePages(rows *stats.Rows) {
	page := 0
	for t, l := range r.catalog.Stores {
		if r.catalog.IsFlash(t) {
			rows.Add(fmt.Sprint(page, ":version"), r.counts.Of(t)(func(n *count.Tier) *atomic.Uint64 { return &n.SegmentsReclaimed }))
			rows.Add(fmt.Sprint(page, ":bytes"), l.Usage().Bytes)
			rows.Add(fmt.Sprint(page, ":bucket"), 0)
			rows.Add(fmt.Sprint(page, ":free_bucket"), 0)
			page++
		}
	}
}
