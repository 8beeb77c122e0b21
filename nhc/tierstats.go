package nhc

import (
	"fmt"
	"strconv"
	"sync/atomic"

	"nhcd/internal/stats"
)

// TierStats appends the tier_ rows.
func (c *Cache) TierStats(rows *stats.Rows) {
	counts := c.index.Count()
	for t, l := range c.levels {
		var (
			bytes, limit int64
			faults       uint64
			failure      error
		)
		if t == 0 {
			bytes, limit = c.dram.Usage().Bytes, c.DRAMSize()
		} else {
			bytes, limit = l.log.Usage().Bytes, l.Size
			faults, failure = l.device.Health()
			faults += l.log.Faults()
		}
		// The last tier has no next one to be behind.
		dirty := counts.Copies[t] - counts.Clean[t]
		if c.isLast(t) {
			dirty = 0
		}
		state := "ok"
		if failure != nil || l.health.failure() != nil {
			state = "failed"
		}

		prefix, total, traffic := "tier_"+l.Name+"_", c.totalOf(t), c.traffic(t)
		rows.Count(prefix+"reads", traffic.Reads)
		rows.Count(prefix+"read_bytes", traffic.Bytes)
		rows.Add(prefix+"items", counts.Copies[t])
		rows.Add(prefix+"bytes", bytes)
		rows.Add(prefix+"limit_bytes", limit)
		rows.Add(prefix+"dirty_items", dirty)
		rows.Count(prefix+"writes", total(func(n *tierCounters) *atomic.Uint64 { return &n.writes }))
		rows.Count(prefix+"written_bytes", total(func(n *tierCounters) *atomic.Uint64 { return &n.writtenBytes }))
		rows.Count(prefix+"evictions", total(func(n *tierCounters) *atomic.Uint64 { return &n.evictions }))
		rows.Count(prefix+"errors", total(func(n *tierCounters) *atomic.Uint64 { return &n.errors })+faults)
		rows.Add(prefix+"read_latency_us", fmt.Sprintf("%.2f", l.latency.microseconds(traffic.Latency)))
		rows.Add(prefix+"state", state)
		rows.Add(prefix+"emulated", stats.YesNo(l.emulated != nil))
		if t > 0 {
			c.logStats(t, prefix, rows)
		}
		if c.isFlash(t) {
			c.flashStats(t, prefix, rows)
		}
	}
}

func (c *Cache) logStats(t int, prefix string, rows *stats.Rows) {
	total := c.totalOf(t)
	rewritten := total(func(n *tierCounters) *atomic.Uint64 { return &n.rewrittenBytes })
	arrived := total(func(n *tierCounters) *atomic.Uint64 { return &n.writtenBytes }) - rewritten
	written, amplification := c.levels[t].log.Written(), 1.0
	if arrived > 0 {
		amplification = float64(written) / float64(arrived)
	}
	rows.Count(prefix+"rewritten_bytes", rewritten)
	rows.Count(prefix+"device_written_bytes", uint64(written))
	rows.Add(prefix+"write_amplification", fmt.Sprintf("%.3f", amplification))
}

func (c *Cache) flashStats(t int, prefix string, rows *stats.Rows) {
	l, total := c.levels[t], c.totalOf(t)
	expiring, overBudget := l.gate.Refused()
	rows.Add(prefix+"write_budget_bytes", l.WriteBudget)
	rows.Add(prefix+"write_balance_bytes", l.gate.Balance(c.clock.Now()))
	rows.Count(prefix+"refused_budget", overBudget)
	rows.Count(prefix+"refused_expiring", expiring)
	rows.Count(prefix+"held_expiring", total(func(n *tierCounters) *atomic.Uint64 { return &n.heldExpiring }))
	rows.Count(prefix+"held_rewritten", total(func(n *tierCounters) *atomic.Uint64 { return &n.heldRewritten }))
	rows.Count(prefix+"device_reads", total(func(n *tierCounters) *atomic.Uint64 { return &n.gathered.IOs }))
	rows.Count(prefix+"merged_reads", total(func(n *tierCounters) *atomic.Uint64 { return &n.gathered.Merged }))
	rows.Count(prefix+"shared_reads", total(func(n *tierCounters) *atomic.Uint64 { return &n.gathered.Shared }))
}

// RoutingStats appends the nhc_ rows.
func (c *Cache) RoutingStats(rows *stats.Rows) {
	for t, l := range c.levels[:len(c.levels)-1] {
		prefix, total, decision := "nhc_"+l.Name+"_", c.totalOf(t), l.decision.Load()
		dataAdmit := 0
		if decision.DataAdmit {
			dataAdmit = 1
		}
		rows.Add(prefix+"state", decision.State)
		rows.Add(prefix+"load_admit", strconv.FormatFloat(decision.LoadAdmit, 'f', 3, 64))
		rows.Add(prefix+"data_admit", dataAdmit)
		rows.Count(prefix+"hits", total(func(n *tierCounters) *atomic.Uint64 { return &n.hits }))
		rows.Count(prefix+"shed", total(func(n *tierCounters) *atomic.Uint64 { return &n.shed }))
		rows.Count(prefix+"shed_blocked", total(func(n *tierCounters) *atomic.Uint64 { return &n.blocked }))
		rows.Count(prefix+"mirrors", total(func(n *tierCounters) *atomic.Uint64 { return &n.mirrors }))
		rows.Count(prefix+"misses", total(func(n *tierCounters) *atomic.Uint64 { return &n.misses }))
		rows.Count(prefix+"promotions", total(func(n *tierCounters) *atomic.Uint64 { return &n.promotions }))
		rows.Count(prefix+"bypassed", total(func(n *tierCounters) *atomic.Uint64 { return &n.bypassed }))
		rows.Count(prefix+"declined", total(func(n *tierCounters) *atomic.Uint64 { return &n.declined }))
		rows.Add(prefix+"promotion", l.Promotion)
		l.policy.Stats(prefix, rows)
	}
}
