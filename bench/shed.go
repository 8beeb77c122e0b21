package main

import (
	"fmt"

	"nhcd/bench/internal/load"
)

// shed has 128 clients read 16 KB values that all fit the upper tier.
func shed(l *lab) error {
	const keys, valueSize = 2000, 16_000
	schedulers := []string{"off", "orthus"}
	runs := make([][]measurement, len(schedulers))
	for round := range l.rounds {
		for i, scheduler := range schedulers {
			s, err := l.startNHCD(scheduler, fmt.Sprintf(`nhc: {scheduler: %s}
tiers:
- {kind: dram, size: 64MiB, emulate: {read_bandwidth: 300MB/s, write_bandwidth: 300MB/s, latency: 4us}}
- {kind: pmem, size: 256MiB, path: $DIR/pmem, emulate: {read_bandwidth: 136MB/s, write_bandwidth: 46MB/s, latency: 15us}}`,
				scheduler), load.NewKeys(keys, valueSize))
			if err != nil {
				return err
			}
			m, err := s.sweep(keys, true)
			// The first run lets the scheduler settle.
			for pass := 0; pass < 2 && err == nil; pass++ {
				m, err = s.measure(load.Options{Workload: load.Uniform(uint64(pass), keys, 0), Connections: 128, Duration: l.duration})
				progress("round %d, %s: %.0f/s", round+1, scheduler, m.Rate())
			}
			if s.stop(); err != nil {
				return err
			}
			runs[i] = append(runs[i], m)
		}
	}
	var t table
	t.add("scheduler\tMB/s (emulated)\tratio\tload_admit\thits shed")
	for i, scheduler := range schedulers {
		m, off := median(runs[i]), median(runs[0])
		t.add("%s\t%.0f\t%.2f\t%s\t%.0f%%", scheduler, m.Rate()*valueSize/1e6, m.Rate()/off.Rate(),
			m.after["nhc_dram_load_admit"], 100*m.rise("nhc_dram_shed")/m.rise("nhc_dram_hits"))
	}
	return t.print()
}
