package main

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"time"

	"nhcd/bench/internal/load"
)

// The wear experiments have nothing emulated, and values of 1,000 bytes.

// tenthTakesMost sends nine tenths of the requests to a tenth of the keys.
func tenthTakesMost(keys int, sets float64) load.Workload {
	random := rand.New(rand.NewPCG(1, 0))
	return func(time.Duration) (load.Request, bool) {
		key := random.IntN(keys / 10)
		if random.IntN(10) == 0 {
			key = keys/10 + random.IntN(keys-keys/10)
		}
		return load.Request{Key: key, Set: random.Float64() < sets}, true
	}
}

// rewrites compares the flash writes of write-back and write-through. Half of the requests
// are sets, and the tenth of the keys that takes most of them is 20 MB.
func rewrites(l *lab, r *report) error {
	const keys = 200_000
	r.add("above flash\twrite policy\tflash MB written\tagainst write-through\thits")
	for _, above := range []struct{ name, yaml string }{
		{"32 MiB DRAM", "- {kind: dram, size: 32MiB, write_policy: %[1]s}\n"},
		{"20 MiB DRAM", "- {kind: dram, size: 20MiB, write_policy: %[1]s}\n"},
		{"12 MiB DRAM, 32 MiB PMEM", "- {kind: dram, size: 12MiB, write_policy: %[1]s}\n- {kind: pmem, size: 32MiB, path: $DIR/pmem, write_policy: %[1]s}\n"},
	} {
		var baseline float64
		for i, policy := range []string{"write-through", "write-back"} {
			s, err := l.startNHCD(setup{name: policy, keys: keys, valueSize: 1000, fill: keys,
				yaml: "tiers:\n" + fmt.Sprintf(above.yaml, policy) + "- {kind: flash, size: 1GiB, path: $DIR/flash}"})
			if err != nil {
				return err
			}
			m, err := s.measure(load.Options{Workload: load.First(3*keys, tenthTakesMost(keys, 0.5)), Connections: 64, Depth: 4})
			if l.stopAll(); err != nil {
				return err
			}
			written := m.rise("tier_flash_device_written_bytes")
			if i == 0 {
				baseline = written
			}
			r.add("%s\t%s\t%.0f\t%.2f\t%.1f%%", above.name, policy, written/1e6, written/baseline, 100*float64(m.Hits)/float64(m.Gets))
		}
	}
	return nil
}

// budget offers new keys at several times the budget. Every eighth is read once after it is
// written, which makes it the more valuable.
func budget(l *lab, r *report) error {
	const keys, perSecond, readOneIn = 2_000_000, 10e6, 8
	r.add("tiers\toffered MB/s\twritten MB/s\tagainst the budget\tkept of those read\tkept of the others")
	for _, middle := range []struct{ name, yaml string }{{"DRAM, flash", ""}, {"DRAM, PMEM, flash", "- {kind: pmem, size: 32MiB, path: $DIR/pmem}\n"}} {
		s, err := l.startNHCD(setup{name: middle.name, keys: keys, valueSize: 1000, yaml: fmt.Sprintf(
			"tiers:\n- {kind: dram, size: 32MiB}\n%s- {kind: flash, size: 1GiB, path: $DIR/flash, write_budget: %.0f/day}", middle.yaml, perSecond*86400)})
		if err != nil {
			return err
		}
		const lag = 1000 // a key is read when its set has long been answered
		next, read := 0, 0
		m, err := s.measure(load.Options{Connections: 16, Rate: 40_000, WarmUp: 4 * time.Second, Duration: 10 * time.Second,
			Workload: func(time.Duration) (load.Request, bool) {
				if read+lag < next {
					read += readOneIn
					return load.Request{Key: read - readOneIn}, true
				}
				next++
				return load.Request{Key: next - 1, Set: true}, true
			}})
		// These were written in the middle of the run, and have left the upper tiers.
		kept := func(offset int) float64 {
			key := next/3/readOneIn*readOneIn + offset
			sample, failure := s.measure(load.Options{Connections: 8, Workload: load.First(5000, func(time.Duration) (load.Request, bool) {
				key += readOneIn
				return load.Request{Key: key}, true
			})})
			err = errors.Join(err, failure)
			return 100 * float64(sample.Hits) / float64(sample.Gets)
		}
		if err != nil {
			return err
		}
		written := m.rise("tier_flash_device_written_bytes") / m.Elapsed.Seconds()
		r.add("%s\t%.1f\t%.2f\t%.3f\t%.1f%%\t%.1f%%", middle.name, float64(m.Sets)/1e3/m.Elapsed.Seconds(), written/1e6, written/perSecond, kept(0), kept(1))
		if l.stopAll(); err != nil {
			return err
		}
	}
	return nil
}

// amplification overwrites a flash tier of 128 MiB six times, and measures the last three.
func amplification(l *lab, r *report) error {
	const size, capacity = "128MiB", 127_000
	r.add("data against the tier\tload\twrite amplification\tas the kernel counts it\tlive share\tevictions")
	for _, c := range []struct {
		data     float64
		name     string
		policy   string
		workload func(keys int) load.Workload
	}{
		{0.5, "uniform sets", "write-back", func(keys int) load.Workload { return load.Uniform(0, keys, 1) }},
		{0.7, "uniform sets", "write-back", func(keys int) load.Workload { return load.Uniform(0, keys, 1) }},
		{1, "uniform sets", "write-back", func(keys int) load.Workload { return load.Uniform(0, keys, 1) }},
		{2, "uniform sets", "write-back", func(keys int) load.Workload { return load.Uniform(0, keys, 1) }},
		{2, "uniform, half gets", "write-back", func(keys int) load.Workload { return load.Uniform(0, keys, 0.5) }},
		{0.7, "a tenth takes most sets", "write-through", func(keys int) load.Workload { return tenthTakesMost(keys, 1) }},
		{2, "a tenth takes most sets", "write-through", func(keys int) load.Workload { return tenthTakesMost(keys, 1) }},
	} {
		if !l.wants(c.name) {
			continue
		}
		keys := int(c.data * capacity)
		s, err := l.startNHCD(setup{name: c.name, keys: keys, valueSize: 1000, fill: keys, yaml: fmt.Sprintf(
			"tiers:\n- {kind: dram, size: 8MiB, write_policy: %s}\n- {kind: flash, size: %s, path: $DIR/flash}", c.policy, size)})
		if err != nil {
			return err
		}
		var (
			m             measurement
			before, after int64
		)
		endless := c.workload(keys)
		for range 2 {
			left := 3 * capacity
			before, _ = s.Written() // where the system tells
			if m, err = s.measure(load.Options{Connections: 64, Depth: 4, Workload: func(at time.Duration) (load.Request, bool) {
				request, _ := endless(at)
				if request.Set {
					left--
				}
				return request, left >= 0
			}}); err != nil {
				return err
			}
			after, _ = s.Written()
		}
		l.stopAll()
		arrived := m.rise("tier_flash_written_bytes") - m.rise("tier_flash_rewritten_bytes")
		r.add("%.1f\t%s\t%.2f\t%.2f\t%.0f%%\t%.0f", c.data, c.name, m.rise("tier_flash_device_written_bytes")/arrived, float64(after-before)/arrived,
			100*m.after.Number("tier_flash_bytes")/m.after.Number("tier_flash_limit_bytes"), m.rise("evictions"))
	}
	return nil
}

// neighbours counts the I/Os behind reads from flash, with nothing promoted.
func neighbours(l *lab, r *report) error {
	const keys = 500_000
	s, err := l.startNHCD(setup{name: "nhcd", keys: keys, valueSize: 1000, fill: keys, yaml: `nhc: {scheduler: fixed, data_admit: false}
tiers:
- {kind: dram, size: 32MiB, write_policy: write-around}
- {kind: flash, size: 1GiB, path: $DIR/flash}`})
	if err != nil {
		return err
	}
	r.add("load\treads/s\treads per I/O")
	for _, c := range []struct {
		name string
		load.Options
	}{
		{"gets of 100 random keys", load.Options{Connections: 4, KeysPerGet: 100, Workload: load.Uniform(0, keys, 0)}},
		{"gets of 100 keys that were written together", load.Options{Connections: 4, KeysPerGet: 100, Workload: shifted(load.Sweep(0, 1<<40, false), keys, func(time.Duration) int { return 0 })}},
		{"64 clients that read one key", load.Options{Connections: 64, Workload: shifted(load.Uniform(0, 1, 0), keys, func(time.Duration) int { return keys / 2 })}},
	} {
		all, err := l.compare(c.name, []*subject{s}, func(*subject, uint64) load.Options { return c.Options })
		if err != nil {
			return err
		}
		m := all[0].typical()
		r.add("%s\t%.0f\t%.1f", c.name, m.Rate(), m.rise("tier_flash_reads")/m.rise("tier_flash_device_reads"))
	}
	return nil
}
