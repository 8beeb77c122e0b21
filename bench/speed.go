package main

import (
	"fmt"

	"nhcd/bench/internal/load"
)

// speed measures 1M keys with 100-byte values, 64 connections and 10% sets.
func speed(l *lab) error {
	const keys, valueSize, megabytes = 1_000_000, 100, 1024
	var subjects []*subject
	if l.memcached != "" {
		s, err := l.startMemcached(megabytes, load.NewKeys(keys, valueSize))
		if err != nil {
			return err
		}
		defer s.stop()
		subjects = append(subjects, s)
	}
	for _, engine := range []string{"evio", "uring"} {
		yaml := fmt.Sprintf("{engine: %s, tiers: [{kind: dram, size: %dMiB}]}", engine, megabytes)
		s, err := l.startNHCD("nhcd "+engine, yaml, load.NewKeys(keys, valueSize))
		if err != nil {
			progress("left out: %v", err)
			continue
		}
		defer s.stop()
		subjects = append(subjects, s)
	}
	for _, s := range subjects {
		if _, err := s.sweep(keys, true); err != nil {
			return err
		}
	}

	var t table
	t.add("in flight\tserver\trequests/s\tratio\tserver CPU\tCPU µs/request\thits")
	for _, depth := range []int{1, 16} {
		runs := make([][]measurement, len(subjects))
		for round := range l.rounds {
			for i, s := range subjects {
				m, err := s.measure(load.Options{
					Workload: load.Uniform(uint64(round), keys, 0.1), Connections: 64, Depth: depth, Duration: l.duration,
				})
				if err != nil {
					return err
				}
				progress("%d in flight, round %d, %s: %.0f/s", depth, round+1, s.name, m.Rate())
				runs[i] = append(runs[i], m)
			}
		}
		for i, s := range subjects {
			m, first := median(runs[i]), median(runs[0])
			t.add("%d\t%s\t%.0f\t%.2f\t%.0f%%\t%.2f\t%.1f%%", depth, s.name, m.Rate(), m.Rate()/first.Rate(),
				100*m.cpuSeconds()/m.Elapsed.Seconds(), 1e6*m.cpuSeconds()/float64(m.Gets+m.Sets), 100*float64(m.Hits)/float64(m.Gets))
		}
	}
	return t.print()
}
