package nhc

import (
	"fmt"
	"strconv"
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

// outcomes counts the commands of some kinds that ended with a status.
func (c *Cache) outcomes(status command.Status, kinds ...command.Kind) (total uint64) {
	for _, kind := range kinds {
		total += c.sum(func(n *counters) *atomic.Uint64 { return &n.commands[kind][status] })
	}
	return total
}

// CommandStats appends memcached's counters of commands.
func (c *Cache) CommandStats(rows *stats.Rows) {
	var hits, stores uint64
	for t := range c.levels {
		hits += c.sum(func(n *counters) *atomic.Uint64 { return &n.tiers[t].traffic.reads })
	}
	storing := []command.Kind{command.Set, command.Add, command.Replace, command.Append, command.Prepend, command.CompareAndSwap}
	for _, status := range []command.Status{command.Done, command.NotStored, command.Exists, command.NotFound} {
		stores += c.outcomes(status, storing...)
	}
	misses := c.sum(func(n *counters) *atomic.Uint64 { return &n.getMisses })

	rows.Add("cmd_get", hits+misses)
	rows.Add("cmd_set", stores)
	rows.Add("cmd_flush", c.sum(func(n *counters) *atomic.Uint64 { return &n.flushes }))
	rows.Add("cmd_touch", c.outcomes(command.Done, command.Touch)+c.outcomes(command.NotFound, command.Touch))
	rows.Add("get_hits", hits)
	rows.Add("get_misses", misses)
	rows.Add("get_expired", c.sum(func(n *counters) *atomic.Uint64 { return &n.getExpired }))
	for _, verb := range []struct {
		name string
		kind command.Kind
	}{
		{"delete", command.Delete}, {"incr", command.Increment}, {"decr", command.Decrement},
		{"touch", command.Touch}, {"cas", command.CompareAndSwap},
	} {
		rows.Add(verb.name+"_misses", c.outcomes(command.NotFound, verb.kind))
		rows.Add(verb.name+"_hits", c.outcomes(command.Done, verb.kind))
	}
	rows.Add("cas_badval", c.outcomes(command.Exists, command.CompareAndSwap))
	rows.Add("store_no_memory", c.outcomes(command.NoMemory, storing...))
	rows.Add("total_items", c.outcomes(command.Done, storing...))
}

// StorageStats appends what the cache as a whole holds and has lost.
func (c *Cache) StorageStats(rows *stats.Rows) {
	// Monitors compare bytes with limit_maxbytes, which -m sets, so both are DRAM's.
	bytes, pagesMoved := c.dram.Usage()
	rows.Add("limit_maxbytes", c.levels[0].Size)
	rows.Add("bytes", bytes)
	rows.Add("curr_items", c.index.Count().Items)
	rows.Add("hash_bytes", c.index.Bytes())
	rows.Add("slabs_moved", pagesMoved)
	rows.Add("reclaimed", c.sum(func(n *counters) *atomic.Uint64 { return &n.reclaimed }))
	rows.Add("write_stalls", c.sum(func(n *counters) *atomic.Uint64 { return &n.stalls }))

	var evictions uint64
	for why, name := range dropReasonNames {
		dropped := c.sum(func(n *counters) *atomic.Uint64 { return &n.drops[why] })
		rows.Add("evictions_"+name, dropped)
		evictions += dropped
	}
	rows.Add("evictions", evictions)
}

// TierStats appends the tier_ rows.
func (c *Cache) TierStats(rows *stats.Rows) {
	counts := c.index.Count()
	for t, l := range c.levels {
		add, total := c.rowsOf(t, "tier_", rows)
		var bytes int64
		var lostWrites uint64
		var failing bool
		if t == 0 {
			bytes, _ = c.dram.Usage()
		} else {
			bytes = l.log.Bytes()
			lostWrites, failing = l.device.Health()
		}
		// The last tier has no next one to be behind.
		dirty := counts.Copies[t] - counts.Clean[t]
		if c.isLast(t) {
			dirty = 0
		}
		state := "ok"
		if failing || l.failed.Load() {
			state = "failed"
		}
		emulated := "no"
		if l.emulated != nil {
			emulated = "yes"
		}

		traffic := c.traffic(t)
		add("reads", traffic.Reads)
		add("read_bytes", traffic.Bytes)
		add("items", counts.Copies[t])
		add("bytes", bytes)
		add("limit_bytes", l.Size)
		add("dirty_items", dirty)
		add("writes", total(func(n *tierCounters) *atomic.Uint64 { return &n.writes }))
		add("written_bytes", total(func(n *tierCounters) *atomic.Uint64 { return &n.writtenBytes }))
		add("evictions", total(func(n *tierCounters) *atomic.Uint64 { return &n.evictions }))
		add("errors", total(func(n *tierCounters) *atomic.Uint64 { return &n.errors })+lostWrites)
		add("read_latency_us", fmt.Sprintf("%.2f", l.latency.microseconds(traffic.Latency)))
		add("state", state)
		add("emulated", emulated)
	}
}

// RoutingStats appends the nhc_ rows.
func (c *Cache) RoutingStats(rows *stats.Rows) {
	for t, l := range c.levels[:len(c.levels)-1] {
		add, total := c.rowsOf(t, "nhc_", rows)
		decision := l.decision.Load()
		dataAdmit := 0
		if decision.DataAdmit {
			dataAdmit = 1
		}
		add("state", decision.State)
		add("load_admit", strconv.FormatFloat(decision.LoadAdmit, 'f', 3, 64))
		add("data_admit", dataAdmit)
		add("hits", total(func(n *tierCounters) *atomic.Uint64 { return &n.hits }))
		add("shed", total(func(n *tierCounters) *atomic.Uint64 { return &n.shed }))
		add("shed_blocked", total(func(n *tierCounters) *atomic.Uint64 { return &n.blocked }))
		add("mirrors", total(func(n *tierCounters) *atomic.Uint64 { return &n.mirrors }))
		add("misses", total(func(n *tierCounters) *atomic.Uint64 { return &n.misses }))
		add("promotions", total(func(n *tierCounters) *atomic.Uint64 { return &n.promotions }))
		add("bypassed", total(func(n *tierCounters) *atomic.Uint64 { return &n.bypassed }))
	}
}

// rowsOf returns functions that add a row of tier t, and sum one of its counters.
func (c *Cache) rowsOf(t int, prefix string, rows *stats.Rows) (
	add func(name string, value any), total func(func(*tierCounters) *atomic.Uint64) uint64,
) {
	add = func(name string, value any) { rows.Add(prefix+c.levels[t].Name+"_"+name, value) }
	total = func(pick func(*tierCounters) *atomic.Uint64) uint64 {
		return c.sum(func(n *counters) *atomic.Uint64 { return pick(&n.tiers[t]) })
	}
	return add, total
}
