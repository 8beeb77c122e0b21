package main

import "nhcd/bench/internal/load"

// burst writes 600,000 values of 1,000 bytes as fast as the server takes them.
func burst(l *lab, r *report) error {
	const keys = 600_000
	s, err := l.startNHCD(setup{name: "nhcd", keys: keys, valueSize: 1000, yaml: `tiers:
- {kind: dram, size: 32MiB}
- {kind: pmem, size: 64MiB, path: $DIR/pmem}
- {kind: flash, size: 2GiB, path: $DIR/flash}`})
	if err != nil {
		return err
	}
	written, err := s.measure(load.Options{Workload: load.Sweep(0, keys, true), Connections: 8, Depth: 16})
	if err != nil {
		return err
	}
	read, err := s.measure(load.Options{Workload: load.Sweep(0, keys, false), Connections: 8, Depth: 16})
	if err != nil {
		return err
	}
	r.add("sets/s\tgets/s\tlost\tfrom dram\tfrom pmem\tfrom flash")
	r.add("%.0f\t%.0f\t%d\t%.0f\t%.0f\t%.0f", written.Rate(), read.Rate(), keys-read.Hits,
		read.rise("tier_dram_reads"), read.rise("tier_pmem_reads"), read.rise("tier_flash_reads"))
	return nil
}
