package main

import (
	"fmt"
	"time"

	"nhcd/bench/internal/load"
)

// soak has values of 8 B to 128 KiB, which change size with each version. A third live for
// up to a minute, a third for up to an hour, and a third for ever.
func soak(l *lab, r *report) error {
	const keys, largest = 2_000_000, 128 << 10
	s, err := l.startNHCD(setup{name: "nhcd", keys: keys, valueSize: largest, yaml: `tiers:
- {kind: dram, size: 64MiB}
- {kind: pmem, size: 128MiB, path: $DIR/pmem}
- {kind: flash, size: 512MiB, path: $DIR/flash}`})
	if err != nil {
		return err
	}
	s.keys.Shape = func(key int, version uint32) load.Shape {
		random := (uint64(key)<<32 | uint64(version)) * 0x9e3779b97f4a7c15
		random = (random ^ random>>32) * 0x9e3779b97f4a7c15 >> 16
		most := [...]uint64{100, 100, 100, 1000, 1000, 1000, 1000, 8000}[random%8]
		if random>>3%256 == 0 {
			most = largest - 8
		}
		return load.Shape{Size: 8 + int(random>>11%most), TTL: int(random >> 30 % [...]uint64{1, 60, 3600}[random>>28%3])}
	}
	minute := unlessQuick(l, time.Minute, time.Second)
	hot, cold := load.LookAside(load.Uniform(1, keys/50, 0.1)), load.LookAside(load.Uniform(2, keys, 0.1))
	turn := 0
	m, err := s.measure(load.Options{
		Connections: 32, Depth: 4, WarmUp: minute, Duration: 20*minute + minute/10, Tick: 2 * minute,
		Workload: func(at time.Duration) (load.Request, bool) {
			if turn++; turn%3 == 0 {
				return cold(at)
			}
			return hot(at)
		},
	})
	if err != nil {
		return err
	}
	r.add("seconds\trequests/s\tanonymous MiB\titems\tevictions\trefused or timed out")
	for i, t := range m.ticks[1:] {
		before := m.ticks[i]
		r.add("%.0f\t%.0f\t%.1f\t%s\t%s\t%s", t.elapsed.Seconds(), float64(t.requests-before.requests)/(t.elapsed-before.elapsed).Seconds(),
			float64(t.resident)/(1<<20), t.stats["curr_items"], t.stats["evictions"], fmt.Sprint(t.stats.Number("store_no_memory")+t.stats.Number("evictions_timeout")))
	}
	return nil
}
