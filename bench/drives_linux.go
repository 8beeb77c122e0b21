package main

import (
	"errors"
	"slices"
	"sync"
	"time"

	"nhcd/bench/internal/chart"
	"nhcd/bench/internal/load"
)

// drives loads one tier of several drives with sets, with gets, and with both from separate clients.
func drives(t *throttle, r *report) error {
	const keys = 60_000
	usual, slow := limits{32, 20, 5000, 1000}, limits{32, 2, 5000, 1000}
	r.figure = &chart.Figure{Title: "A tier of several throttled drives", Columns: 2, X: "drives", Y: "% of their sum"}
	r.add("drives\tload\tMB/s written\tof the sum\treads/s\tof the sum")
	for _, pool := range []struct {
		name   string
		speeds []limits
	}{
		{"1", []limits{usual}}, {"3", slices.Repeat([]limits{usual}, 3)}, {"8", slices.Repeat([]limits{{12, 10, 2000, 1000}}, 8)},
		{"3, one slow to write", []limits{usual, usual, slow}},
	} {
		if !t.lab.wants(pool.name) {
			continue
		}
		var sum limits
		yaml := "tiers:\n- {kind: dram, size: 8MiB, nhc: {scheduler: fixed, data_admit: false}}\n- kind: flash\n  drives:\n"
		for _, s := range pool.speeds {
			drive, err := t.drive(2<<30, s)
			if err != nil {
				return err
			}
			yaml, sum.write, sum.reads = yaml+"  - {"+drive+"}\n", sum.write+s.write, sum.reads+s.reads
		}
		subjects, err := t.start(setup{name: pool.name, yaml: yaml, keys: 2 * keys, valueSize: throttledValue, fill: keys})
		if err != nil {
			return err
		}
		for _, kind := range []string{"gets", "sets", "both"} {
			m, err := subjects[0].getAndSet(keys, kind != "sets", kind != "gets")
			if err != nil {
				return err
			}
			written, reads := m.perSecond("tier_flash_device_written_bytes")/1e6, m.perSecond("tier_flash_device_reads")
			ofWrites, ofReads := 100*written/float64(sum.write), 100*reads/float64(sum.reads)
			r.add("%s\t%s\t%.1f\t%.0f%%\t%.0f\t%.0f%%", pool.name, kind, written, ofWrites, reads, ofReads)
			if kind == "both" {
				r.figure.Panel("at once").Bar("writes", pool.name, ofWrites)
				r.figure.Panel("at once").Bar("reads", pool.name, ofReads)
			}
		}
		if err := t.stopAll(); err != nil {
			return err
		}
	}
	return nil
}

// getAndSet reads the keys that have been filled, and writes as many others. It returns the median run.
func (s *subject) getAndSet(keys int, gets, sets bool) (*measurement, error) {
	l, all := s.lab, runs{}
	for round := range uint64(l.rounds) {
		timed := load.Options{WarmUp: l.warmUp, Duration: 2 * l.duration}
		reading, writing, anyKey := timed, timed, load.Uniform(round, keys, 1)
		reading.Workload, reading.Connections, reading.Depth = load.Uniform(round, keys, 0), 32, 16
		writing.Connections, writing.Workload = 8, func(at time.Duration) (load.Request, bool) {
			request, _ := anyKey(at)
			return load.Request{Key: keys + request.Key, Set: true}, true
		}
		var (
			beside  sync.WaitGroup
			failure error
		)
		if !gets {
			reading = writing
		} else if sets {
			beside.Go(func() { _, failure = s.measure(writing) })
		}
		m, err := s.measure(reading)
		if beside.Wait(); err != nil || failure != nil {
			return nil, errors.Join(err, failure)
		}
		all = append(all, m)
	}
	return all.typical(), nil
}
