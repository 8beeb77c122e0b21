package main

import (
	"fmt"
	"strings"

	"nhcd/bench/internal/chart"
	"nhcd/bench/internal/load"
	"nhcd/bench/internal/simulate"
	"nhcd/bench/internal/traffic"
)

// withNHCD returns memcached, if there is one, and nhcd with DRAM alone.
func (l *lab) withNHCD() []contender { return append(l.peers(false), l.nhcdWith("nhcd", l.engine, "")) }

// replayOn starts a server, sends it the requests of a load in parts, and stops it. It returns what the
// last part has come to. The parts lie between some positions.
func (l *lab) replayOn(c contender, megabytes int, t *traffic.Load, positions ...int) (m measurement, err error) {
	defer l.stopAll()
	_, m, err = l.startAndReplay(c, megabytes, t, positions...)
	return m, err
}

func (l *lab) startAndReplay(c contender, megabytes int, t *traffic.Load, positions ...int) (s *subject, m measurement, err error) {
	if s, err = c.start(room{megabytes: megabytes, keys: len(t.Shapes), valueSize: traffic.MaxSize}); err != nil {
		return nil, m, err
	}
	s.name, s.keys.Shape = c.name, func(key int, _ uint32) load.Shape { return t.Shapes[key] }
	if len(positions) == 0 {
		positions = []int{0, len(t.Requests)}
	}
	for i := 1; i < len(positions) && err == nil; i++ {
		requests := load.Paced(t.PerSecond, load.Script(t.Requests[positions[i-1]:positions[i]]))
		m, err = s.measure(load.Options{Workload: requests, Connections: 1, Depth: 32, InOrder: true})
	}
	progress("%s, %d MiB: %.2f%% misses, %d sets refused", c.name, megabytes, m.outcome().MissRatio(), m.Refused)
	return s, m, err
}

func (m *measurement) outcome() simulate.Outcome {
	return simulate.Outcome{Gets: m.Gets, Hits: m.Hits, MissedBytes: m.MissedBytes}
}

// replay sends each load to memcached and to nhcd.
func replay(l *lab, r *report) error {
	trials, err := l.missTrials()
	if err != nil {
		return err
	}
	r.add("loads\tload\tserver\tmisses\tagainst the first\thits against it\tmissed bytes against it\tsets refused")
	var means meanRatios
	for _, trial := range trials {
		progress("%s", trial.Name)
		t := trial.Make()
		var first simulate.Outcome
		for i, c := range l.withNHCD() {
			m, err := l.replayOn(c, t.Cache>>20, t)
			if err != nil {
				return err
			}
			if i == 0 {
				first = m.outcome()
			}
			r.add("%s\t%s\t%s\t%.2f%%\t%s\t%d", trial.group, trial.Name, c.name, m.outcome().MissRatio(), means.add(trial.group, c.name, m.outcome(), first), m.Refused)
		}
	}
	means.report(r)
	return nil
}

// shift compares a cache whose load has changed with one that has only had the new load.
func shift(l *lab, r *report) error {
	r.add("load (synthetic)\tserver\tmisses once twice the cache has been written\tof a fresh cache\tpoints behind")
	for _, recipe := range traffic.Changes() {
		if !l.wants(recipe.Name) {
			continue
		}
		t := recipe.Make()
		from, to := simulate.SettledPart(t, itemBytes(t))
		for _, c := range l.withNHCD() {
			var misses [2]float64
			for i, start := range []int{0, t.ChangeAt} {
				m, err := l.replayOn(c, t.Cache>>20, t, start, from, to)
				if err != nil {
					return err
				}
				misses[i] = m.outcome().MissRatio()
			}
			r.add("%s\t%s\t%.1f%%\t%.1f%%\t%.1f", recipe.Name, c.name, misses[0], misses[1], misses[0]-misses[1])
		}
	}
	return nil
}

// eachTrace visits the first half million requests of each that --only selects, with equal and with varied sizes.
func (l *lab) eachTrace(visit func(t *trace, sizes string) error, names ...string) error {
	traces, err := l.readTraces(traceLength / 2)
	for _, t := range traces {
		for _, sizes := range traceSizes {
			if err == nil && l.wants(strings.Join(append([]string{t.name, sizes}, names...), ", ")) {
				progress("%s, %s", t.name, sizes)
				err = visit(t, sizes)
			}
		}
	}
	return err
}

// curves are the misses of each trace by the size of the cache.
func curves(l *lab, r *report) error {
	r.figure = &chart.Figure{Title: "Misses by the size of the cache (real traces, synthetic sizes)", Columns: 2, X: "MiB", Y: "% misses", LogX: true}
	r.add("trace\tsizes\tMiB\tserver\tmisses")
	return l.eachTrace(func(tr *trace, sizes string) error {
		t := tr.recipe(sizes, traffic.CacheFor(sizes == "varied"), 8).Make()
		for megabytes := t.Cache >> 20; megabytes <= t.Cache>>17; megabytes *= 2 {
			for _, c := range l.withNHCD() {
				m, err := l.replayOn(c, megabytes, t)
				if err != nil {
					return err
				}
				r.add("%s\t%s\t%d\t%s\t%.2f%%", tr.name, sizes, megabytes, c.name, m.outcome().MissRatio())
				r.figure.Panel(tr.name+", "+sizes+" sizes").Point(c.name, float64(megabytes), m.outcome().MissRatio())
			}
		}
		return nil
	})
}

// tiered compares three tiers with DRAM of their summed size, which holds 37% of a trace's items.
func tiered(l *lab, r *report) error {
	const lower = "- {kind: pmem, size: 64MiB, path: $DIR/pmem}\n- {kind: flash, size: 128MiB, path: $DIR/flash}\n"
	r.add("trace\tsizes\tmisses of 224 MiB of DRAM\tof 32, 64 and 128 MiB\tagainst DRAM\treads from dram, pmem, flash\tflash write amplification")
	return l.eachTrace(func(tr *trace, sizes string) error {
		t := tr.recipe(sizes, 224<<20, 37).Make()
		flat, err := l.replayOn(l.nhcdWith("DRAM", l.engine, ""), 224, t)
		if err != nil {
			return err
		}
		m, err := l.replayOn(l.nhcdWith("three tiers", l.engine, lower), 32, t)
		want, got := flat.outcome().MissRatio(), m.outcome().MissRatio()
		reads := fmt.Sprintf("%.0f, %.0f, %.0f", m.rise("tier_dram_reads"), m.rise("tier_pmem_reads"), m.rise("tier_flash_reads"))
		r.add("%s\t%s\t%.2f%%\t%.2f%%\t%.3f\t%s\t%s", tr.name, sizes, want, got, got/want, reads, m.after["tier_flash_write_amplification"])
		return err
	})
}
