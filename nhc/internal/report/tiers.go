package report

import (
	"fmt"
	"strconv"
	"sync/atomic"

	"nhcd/internal/index"
	"nhcd/internal/stats"
	"nhcd/nhc/internal/count"
	"nhcd/nhc/internal/scheduler"
)

// TierStats returns the figures of each tier, and of the pair that it is the upper one of.
func (r *Report) TierStats() stats.Tiers {
	tiers, counts := make(stats.Tiers, len(r.catalog.Tiers)), r.catalog.Index.Count()
	for t, l := range r.catalog.Tiers {
		traffic := r.counts.Traffic(t)
		tiers[t] = stats.Tier{Name: l.Name, Kind: string(l.Kind), Latency: traffic.Latency.Coarse()}
		r.tierStats(t, counts, &traffic, &tiers[t].Rows)
		if !r.catalog.IsLast(t) {
			r.pairStats(t, &tiers[t].Pair)
			tiers[t].Writes = r.writeStats(t)
		}
		if t > 0 {
			tiers[t].Drives = r.driveStats(t)
		}
	}
	return tiers
}

func (r *Report) tierStats(t int, counts index.Counts, traffic *scheduler.Traffic, rows *stats.Rows) {
	l := r.catalog.Tiers[t]
	var (
		bytes, limit int64
		faults       uint64
		isWell       = true
	)
	if t == 0 {
		bytes, limit = r.catalog.DRAM.Usage().Bytes, r.catalog.DRAMSize()
	} else {
		bytes, limit, isWell = r.catalog.Stores[t].Usage().Bytes, l.Size, false
		for _, d := range r.catalog.Stores[t].Drives {
			own, works := d.Faults()
			faults, isWell = faults+own, isWell || works
		}
	}
	// The last tier has no next one to be behind.
	dirty := counts.Copies[t] - counts.Clean[t]
	if r.catalog.IsLast(t) {
		dirty = 0
	}

	total := r.counts.Of(t)
	rows.Count("reads", traffic.Reads)
	rows.Count("read_bytes", traffic.Bytes)
	rows.Add("items", counts.Copies[t])
	rows.Add("bytes", bytes)
	rows.Add("limit_bytes", limit)
	rows.Add("dirty_items", dirty)
	rows.Count("writes", total(func(n *count.Tier) *atomic.Uint64 { return &n.Writes }))
	rows.Count("written_bytes", total(func(n *count.Tier) *atomic.Uint64 { return &n.WrittenBytes }))
	rows.Count("evictions", total(func(n *count.Tier) *atomic.Uint64 { return &n.Evictions }))
	rows.Count("errors", total(func(n *count.Tier) *atomic.Uint64 { return &n.Errors })+faults)
	rows.Add("read_latency_us", fmt.Sprintf("%.2f", r.latencies[t].microseconds(traffic.Latency)))
	rows.Add("state", stateOf(isWell))
	rows.Add("emulated", stats.YesNo(l.Emulate != nil))
	if t > 0 {
		r.logStats(t, rows)
	}
	if r.catalog.IsFlash(t) {
		r.flashStats(t, rows)
	}
}

func (r *Report) logStats(t int, rows *stats.Rows) {
	total := r.counts.Of(t)
	rewritten := total(func(n *count.Tier) *atomic.Uint64 { return &n.RewrittenBytes })
	arrived := total(func(n *count.Tier) *atomic.Uint64 { return &n.WrittenBytes }) - rewritten
	written := r.catalog.Stores[t].Written()
	rows.Count("rewritten_bytes", rewritten)
	rows.Count("device_written_bytes", uint64(written))
	rows.Add("write_amplification", amplification(written, arrived))
}

func (r *Report) flashStats(t int, rows *stats.Rows) {
	l, total := r.catalog.Stores[t], r.counts.Of(t)
	expiring, overBudget := l.Gate.Refused()
	var ledgers int64
	for _, d := range l.Drives {
		ledgers += d.LedgerWritten()
	}
	rows.Count("ledger_written_bytes", uint64(ledgers))
	rows.Add("write_budget_bytes", l.WriteBudget)
	rows.Add("write_balance_bytes", l.Gate.Balance(r.catalog.Clock.Now()))
	rows.Count("refused_budget", overBudget)
	rows.Count("refused_expiring", expiring)
	rows.Count("held_expiring", total(func(n *count.Tier) *atomic.Uint64 { return &n.HeldExpiring }))
	rows.Count("held_rewritten", total(func(n *count.Tier) *atomic.Uint64 { return &n.HeldRewritten }))
	rows.Count("device_reads", total(func(n *count.Tier) *atomic.Uint64 { return &n.Gathered.IOs }))
	rows.Count("merged_reads", total(func(n *count.Tier) *atomic.Uint64 { return &n.Gathered.Merged }))
	rows.Count("shared_reads", total(func(n *count.Tier) *atomic.Uint64 { return &n.Gathered.Shared }))
}

func (r *Report) pairStats(t int, rows *stats.Rows) {
	l := r.pairs[t]
	total, decision := r.counts.Of(t), l.Decision()
	dataAdmit := 0
	if decision.DataAdmit {
		dataAdmit = 1
	}
	rows.Add("state", decision.State)
	rows.Add("load_admit", strconv.FormatFloat(decision.LoadAdmit, 'f', 3, 64))
	rows.Add("data_admit", dataAdmit)
	rows.Count("hits", total(func(n *count.Tier) *atomic.Uint64 { return &n.Hits }))
	rows.Count("shed", total(func(n *count.Tier) *atomic.Uint64 { return &n.Shed }))
	rows.Count("shed_blocked", total(func(n *count.Tier) *atomic.Uint64 { return &n.Blocked }))
	rows.Count("mirrors", total(func(n *count.Tier) *atomic.Uint64 { return &n.Mirrors }))
	rows.Count("misses", total(func(n *count.Tier) *atomic.Uint64 { return &n.Misses }))
	rows.Count("promotions", total(func(n *count.Tier) *atomic.Uint64 { return &n.Promotions }))
	rows.Count("bypassed", total(func(n *count.Tier) *atomic.Uint64 { return &n.Bypassed }))
	rows.Count("declined", total(func(n *count.Tier) *atomic.Uint64 { return &n.Declined }))
	rows.Add("promotion", r.catalog.Tiers[t].Promotion)
	l.Promotion.Stats(rows)
}
