package store

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"

	"nhcd/internal/arena"
	"nhcd/internal/numa"
	"nhcd/internal/tier"
	"nhcd/internal/tierfile"
	"nhcd/internal/wait"
	"nhcd/pmemtier"
)

// A nodeDevice is memory on one NUMA node. It holds nothing beyond the process.
type nodeDevice struct {
	tier.Device
	memory    *arena.Arena
	placement string
}

func openNode(g tier.Geometry, node int) (tier.Device, error) {
	memory, err := arena.NewOnNode(int(g.End()), node)
	if err != nil {
		return nil, err
	}
	d := &nodeDevice{Device: pmemtier.New(&tierfile.File{Mapping: tierfile.Mapping{Memory: memory.Bytes}}, g), memory: memory}
	d.placement = d.findPlacement(node)
	return d, nil
}

func (d *nodeDevice) Close() error { return d.memory.Close() }

func (d *nodeDevice) String() string { return d.placement }

// findPlacement asks the system where some pages are. It comes before the first write.
func (d *nodeDevice) findPlacement(node int) string {
	const samples = 8
	found := map[int]bool{}
	for n := range samples {
		b := &d.memory.Bytes[len(d.memory.Bytes)/samples*n]
		*b = 0
		at, err := numa.NodeOf(b)
		if err != nil {
			return fmt.Sprintf("memory bound to node %d; the system does not tell where its pages are", node)
		}
		found[at] = true
	}
	return fmt.Sprintf("memory bound to node %d; %d sampled pages are on node %v", node, samples, slices.Sorted(maps.Keys(found)))
}

// ErrVolatile is why a drive that is memory takes no write during a stop.
var ErrVolatile = errors.New("it would not outlast the stop")

// IsVolatile reports whether the drive's contents end with the process.
func (d *Drive) IsVolatile() bool { return d.File.File == nil }

// Retire has a volatile drive take no more writes.
func (d *Drive) Retire() { d.cause.Store(&ErrVolatile) }

func (d *Drive) monitorMemory(ctx context.Context) {
	for wait.Sleep(ctx, d.env.Patience/3) {
		// It can only have been taken out for waiting on the tier below.
		if cause := d.cause.Load(); cause != nil && cause != &ErrVolatile && d.cause.CompareAndSwap(cause, nil) {
			d.refusedSince.Store(0)
			d.Log.Prod()
		}
	}
}
