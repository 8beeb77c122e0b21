package main

import (
	"os"
	"runtime/debug"
	"runtime/metrics"
	"slices"

	"nhcd/internal/config"
)

// limitHeap has the garbage collector keep to the memory for clients, which is nearly all that
// the heap gains after the start. Left alone, it lets garbage double that.
func limitHeap(cfg *config.Config) {
	if os.Getenv("GOMEMLIMIT") != "" {
		return
	}
	debug.FreeOSMemory()
	samples := []metrics.Sample{{Name: "/memory/classes/total:bytes"}, {Name: "/memory/classes/heap/released:bytes"}}
	metrics.Read(samples)
	started := int64(samples[0].Value.Uint64() - samples[1].Value.Uint64())

	// Beside the budget: the state of connections and loops, and what the movers copy.
	perConnection := int64(2 << 10)
	if slices.ContainsFunc(cfg.Listen, func(a config.Address) bool { return a.Verify != "" }) {
		perConnection += 64 << 10
	}
	connections := int64(cfg.MaxConnections)
	allowances := max(0, connections*int64(cfg.ClientAllowance())-cfg.ClientBudget()/4)
	movers := int64(len(cfg.Tiers)-1) * (2<<20 + 2*int64(cfg.MaxItemSize))
	debug.SetMemoryLimit(started + cfg.ClientBudget() + allowances + connections*perConnection + int64(cfg.Threads)*(1<<20) + movers + 2<<20)
}
