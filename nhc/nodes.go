package nhc

import (
	"fmt"
	"log/slog"

	"nhcd/internal/arena"
	"nhcd/internal/config"
	"nhcd/internal/numa"
	"nhcd/internal/restart"
	"nhcd/internal/tierfile"
)

// planNodes lays out the tiers that are memory. Each of a tier's nodes is one of its drives, so that
// all are used alike.
func planNodes(cfg *config.Config) (byTier [][]*restart.Store, err error) {
	const least = 1 << 20
	byTier, taken := make([][]*restart.Store, len(cfg.Tiers)), map[int]int64{}
	for t, l := range cfg.Tiers {
		if len(l.NUMANodes) == 0 {
			continue
		}
		shares, err := numa.Share(l.Size, l.NUMANodes)
		if err != nil {
			return nil, fmt.Errorf("tiers[%d].numa_nodes: %w", t, err)
		}
		for i, node := range l.NUMANodes {
			size, _ := numa.Size(node) // Share has read it
			if taken[node] += shares[i]; taken[node] > size {
				return nil, fmt.Errorf("tiers[%d].size: node %d has %d MiB, and the tiers on it are to have %d; lower it", t, node, size>>20, taken[node]>>20)
			}
			byTier[t] = append(byTier[t], &restart.Store{Name: l.Name, Geometry: tierfile.PlanMemory(max(shares[i], least), cfg.MaxItemSize)})
		}
	}
	return byTier, nil
}

// keepOffNodes has DRAM, the index and the buffers lie on nodes that no tier names, if there are any.
func keepOffNodes(cfg *config.Config) {
	named, _ := cfg.NamedNodes()
	if len(named) == 0 {
		return
	}
	others := numa.Others(named)
	if arena.KeepTo(others); len(others) == 0 {
		slog.Warn("the dram tier shares its NUMA nodes with another tier, as there are no others")
	} else {
		slog.Info("the dram tier keeps to the other NUMA nodes", "nodes", others)
	}
}
