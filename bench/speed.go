package main

import (
	"fmt"

	"nhcd/bench/internal/load"
)

// speed measures 1M keys with 100-byte values, 64 connections and 10% sets.
func speed(l *lab, r *report) error {
	const keys, valueSize, megabytes = 1_000_000, 100, 1024
	var subjects []*subject
	if l.memcached != "" {
		s, err := l.startMemcached(megabytes, load.NewKeys(keys, valueSize))
		if err == nil {
			err = s.fill(keys)
		}
		if err != nil {
			return err
		}
		subjects = append(subjects, s)
	}
	for _, engine := range []string{"evio", "uring"} {
		yaml := fmt.Sprintf("{engine: %s, tiers: [{kind: dram, size: %dMiB}]}", engine, megabytes)
		s, err := l.startNHCD(setup{name: "nhcd " + engine, yaml: yaml, keys: keys, valueSize: valueSize, fill: keys})
		if err != nil && engine == "uring" && s == nil {
			progress("left out: %v", err)
			continue
		}
		if err != nil {
			return err
		}
		subjects = append(subjects, s)
	}

	r.add("in flight\tserver\trequests/s\tratio\tserver CPU\tCPU µs/request\thits")
	for _, depth := range []int{1, 16} {
		all, err := l.compare(fmt.Sprint(depth, " in flight"), subjects, func(_ *subject, seed uint64) load.Options {
			return load.Options{Workload: load.Uniform(seed, keys, 0.1), Connections: 64, Depth: depth}
		})
		if err != nil {
			return err
		}
		for i, s := range subjects {
			m := all[i].typical()
			r.add("%d\t%s\t%.0f\t%.2f\t%.0f%%\t%.2f\t%.1f%%", depth, s.name, m.Rate(), m.Rate()/all[0].rate(),
				100*m.cpuSeconds()/m.Elapsed.Seconds(), 1e6*m.cpuSeconds()/float64(m.Gets+m.Sets), 100*float64(m.Hits)/float64(m.Gets))
		}
	}
	return nil
}

// harmless gives the CPU all it can do, with nothing emulated. The last case is a
// little more than DRAM holds.
func harmless(l *lab, r *report) error {
	const tiers = `tiers:
- {kind: dram, size: 64MiB, name: upper}
- {kind: pmem, size: 128MiB, path: $DIR/pmem}
- {kind: flash, size: 256MiB, path: $DIR/flash}`
	r.add("keys\tvalue bytes\tin flight\toff requests/s\tadaptive requests/s\tratio\thits shed")
	for _, c := range []struct{ keys, valueSize, depth int }{{200_000, 100, 1}, {200_000, 100, 16}, {2000, 16_000, 1}, {70_000, 1000, 16}} {
		var setups []setup
		for _, name := range offAndAdaptive {
			setups = append(setups, setup{name: name, yaml: nhcBlock(name) + tiers, keys: c.keys, valueSize: c.valueSize, fill: c.keys})
		}
		all, err := l.trial(fmt.Sprintf("%+v", c), setups, func(_ *subject, seed uint64) load.Options {
			return load.Options{Workload: load.Uniform(seed, c.keys, 0.1), Connections: 64, Depth: c.depth}
		})
		if err != nil {
			return err
		}
		r.add("%d\t%d\t%d\t%.0f\t%.0f\t%.3f\t%.2f%%", c.keys, c.valueSize, c.depth,
			all[0].rate(), all[1].rate(), all[1].rate()/all[0].rate(), 100*all[1].typical().shedShare())
	}
	return nil
}
