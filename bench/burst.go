package main

import "nhcd/bench/internal/load"

// burst writes 600,000 values of 1,000 bytes as fast as the server takes them.
func burst(l *lab) error {
	const keys = 600_000
	s, err := l.startNHCD("nhcd", `tiers:
- {kind: dram, size: 32MiB}
- {kind: pmem, size: 64MiB, path: $DIR/pmem}
- {kind: flash, size: 2GiB, path: $DIR/flash}`, load.NewKeys(keys, 1000))
	if err != nil {
		return err
	}
	defer s.stop()
	written, err := s.sweep(keys, true)
	if err != nil {
		return err
	}
	read, err := s.sweep(keys, false)
	if err != nil {
		return err
	}
	var t table
	t.add("sets/s\tgets/s\tlost\tfrom dram\tfrom pmem\tfrom flash")
	t.add("%.0f\t%.0f\t%d\t%.0f\t%.0f\t%.0f", written.Rate(), read.Rate(), keys-read.Hits,
		read.rise("tier_dram_reads"), read.rise("tier_pmem_reads"), read.rise("tier_flash_reads"))
	return t.print()
}
