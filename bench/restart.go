package main

import (
	"fmt"
	"slices"
	"syscall"
	"time"

	"nhcd/bench/internal/load"
	"nhcd/internal/launch"
)

// recovery times whole starts, from the command to the first reply. The flash tier uses
// direct I/O, so its records come from the device. Nothing is pinned.
func recovery(l *lab, r *report) error {
	r.add("items\trecovered\tseconds\titems/s")
	for _, keys := range points(l, []int{1_000_000, 2_500_000, 5_000_000, 10_000_000}, 0) {
		s, err := l.startNHCD(setup{name: "nhcd", keys: keys, valueSize: 100, fill: keys, yaml: `tiers:
- {kind: dram, size: 320MiB}
- {kind: flash, size: 2GiB, path: $DIR/flash}`})
		if err != nil {
			return err
		}
		var (
			seconds []float64
			stats   launch.Stats
		)
		// The first stop is clean, and moves DRAM's items down. Its start is not timed.
		for round, signal := 0, syscall.SIGTERM; round <= l.rounds; round, signal = round+1, syscall.SIGKILL {
			_, _ = s.Stop(signal) // the count of items shows how it went
			started := time.Now()
			if s.Server, err = launch.Start(l.ctx, l.nhcd, nil, "--config", s.configPath()); err != nil {
				return err
			}
			if round > 0 {
				seconds = append(seconds, time.Since(started).Seconds())
			}
		}
		if stats, err = s.stats(); err != nil {
			return err
		}
		if _, err := s.measure(load.Options{Workload: load.Uniform(0, keys, 0), Connections: 8, Depth: 16, Duration: l.duration}); err != nil {
			return err
		}
		slices.Sort(seconds)
		items, median := stats.Number("recovered_items"), seconds[len(seconds)/2]
		r.add("%d\t%.0f\t%.2f\t%.0f", keys, items, median, items/median)
		l.stopAll()
	}
	return nil
}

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
	hot, cold := load.Uniform(1, keys/50, 0.1), load.Uniform(2, keys, 0.1)
	turn := 0
	m, err := s.measure(load.Options{
		Connections: 32, Depth: 4, FillMisses: true, WarmUp: minute, Duration: 20*minute + minute/10, Tick: 2 * minute,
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
