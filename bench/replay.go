package main

import (
	"fmt"

	"nhcd/bench/internal/load"
)

// replay sends each trace as a look-aside client would: a get, and a set on a miss.
func replay(l *lab, r *report) error {
	// A million requests, one at a time, take under a minute.
	traces, err := l.readTraces(1_000_000)
	if err != nil {
		return err
	}
	r.add("trace\trequests\tkeys\tvalue bytes\tmemory\tserver\tmisses\trefused sets\treads from dram, pmem, flash")
	for _, tr := range traces {
		for _, megabytes := range []int{16, 48} {
			if err := l.replayAt(r, tr, megabytes); err != nil {
				return err
			}
		}
	}
	return nil
}

func (l *lab) replayAt(r *report, tr *trace, megabytes int) error {
	valueSize := tr.valueSize()
	const lower = "- {kind: pmem, size: 32MiB, path: $DIR/pmem}\n- {kind: flash, size: 256MiB, path: $DIR/flash}\n"
	for _, c := range append(l.peers(false), l.nhcdWith("nhcd", l.engine, ""), l.nhcdWith("nhcd, three tiers", l.engine, lower)) {
		if !l.wants(c.name) {
			continue
		}
		s, err := c.start(room{megabytes: megabytes, keys: tr.keys, valueSize: valueSize})
		if err != nil {
			return err
		}
		s.name = c.name
		progress("%s, %d MiB, %s", tr.name, megabytes, s.name)
		// One request at a time keeps the trace's order.
		m, err := s.measure(load.Options{Workload: load.LookAside(tr.workload()), Connections: 1})
		if l.stopAll(); err != nil {
			return err
		}
		reads := ""
		if _, tiered := m.after["tier_flash_reads"]; tiered {
			reads = fmt.Sprintf("%.0f, %.0f, %.0f", m.rise("tier_dram_reads"), m.rise("tier_pmem_reads"), m.rise("tier_flash_reads"))
		}
		r.add("%s\t%d\t%d\t%d\t%d MiB\t%s\t%.2f%%\t%d\t%s", tr.name, m.Gets, tr.keys, valueSize, megabytes, s.name,
			100-100*float64(m.Hits)/float64(m.Gets), m.Refused, reads)
	}
	return nil
}
