package main

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync"
	"time"

	"nhcd/bench/internal/load"
	"nhcd/internal/launch"
)

// A measurement is a run of load, with the server's stats around it.
type measurement struct {
	load.Result
	before, after launch.Stats
	ticks         []*tick
}

// A tick is a moment of a run: the requests until then, and the server's stats.
type tick struct {
	elapsed  time.Duration
	requests int
	stats    launch.Stats
	resident int64 // anonymous memory, where the system tells
	err      error
}

func (s *subject) stats() (launch.Stats, error) { return launch.ReadStats(s.lab.ctx, s.Address) }

func (s *subject) measure(o load.Options) (m measurement, err error) {
	o.Address, o.CPUs, o.Keys = s.Address, s.lab.loadCPUs, s.keys
	if o.TLS {
		o.Address = s.tlsAddress
	}
	var asking sync.WaitGroup
	o.OnTick = func(r *load.Result) {
		t := &tick{elapsed: r.Elapsed, requests: r.Gets + r.Sets}
		m.ticks = append(m.ticks, t)
		asking.Go(func() {
			t.stats, t.err = s.stats()
			t.resident, _ = s.Resident("RssAnon")
		})
	}
	if m.before, err = s.stats(); err != nil {
		return m, err
	}
	m.Result, err = load.Run(s.lab.ctx, o)
	asking.Wait()
	for _, t := range m.ticks {
		err = errors.Join(err, t.err)
	}
	if err != nil {
		return m, fmt.Errorf("%s: %w", s.name, err)
	}
	if o.WarmUp > 0 {
		m.before = m.ticks[0].stats
	}
	m.after, err = s.stats()
	return m, err
}

// fill stores the keys below end at full speed, the lowest last, so that those are the
// ones left in the upper tier.
func (s *subject) fill(end int) error {
	_, err := s.measure(load.Options{Connections: 1, Depth: 128, Workload: func(time.Duration) (load.Request, bool) {
		end--
		return load.Request{Key: end, Set: true}, end >= 0
	}})
	return err
}

// A recipe returns the load for a subject. Every subject gets the same seed in a round.
type recipe func(s *subject, seed uint64) load.Options

// compare loads the subjects in turn, round after round, and returns each one's runs.
func (l *lab) compare(what string, subjects []*subject, how recipe) ([]runs, error) {
	all := make([]runs, len(subjects))
	for round := range l.rounds {
		var rates []string
		for i, s := range subjects {
			o := how(s, uint64(round))
			o.WarmUp, o.Duration = cmp.Or(o.WarmUp, l.warmUp), cmp.Or(o.Duration, l.duration)
			m, err := s.measure(o)
			if err != nil {
				return nil, err
			}
			all[i], rates = append(all[i], m), append(rates, fmt.Sprintf("%s %.0f/s", s.name, m.Rate()))
		}
		progress("%s, round %d: %s", what, round+1, strings.Join(rates, ", "))
	}
	return all, nil
}

// trial is compare on servers of its own.
func (l *lab) trial(what string, setups []setup, how recipe) ([]runs, error) {
	defer l.stopAll()
	subjects, err := l.start(setups...)
	if err != nil {
		return nil, err
	}
	return l.compare(what, subjects, how)
}

// once runs a recipe a single time.
func (s *subject) once(how recipe, warmUp, duration time.Duration) (measurement, error) {
	o := how(s, 0)
	o.WarmUp, o.Duration = warmUp, duration
	m, err := s.measure(o)
	progress("%s: %.0f/s", s.name, m.Rate())
	return m, err
}

// A point is one load of a steady experiment.
type point struct {
	label string
	how   recipe
}

// each starts servers, compares them under each point, and passes on each one's runs with
// those of the first, which is the baseline.
func (l *lab) each(what string, setups []setup, points []point, note func(label, name string, own, baseline runs)) error {
	defer l.stopAll()
	subjects, err := l.start(setups...)
	if err != nil {
		return err
	}
	for _, p := range points {
		all, err := l.compare(what+", "+p.label, subjects, p.how)
		if err != nil {
			return err
		}
		for i, s := range subjects {
			note(p.label, s.name, all[i], all[0])
		}
	}
	return nil
}

// medianOf returns the one in the middle by a figure.
func medianOf[T any, F cmp.Ordered](all []T, figure func(T) F) T {
	return slices.SortedFunc(slices.Values(all), func(a, b T) int { return cmp.Compare(figure(a), figure(b)) })[len(all)/2]
}

type runs []measurement

// median returns the run in the middle by a figure.
func (r runs) median(figure func(*measurement) float64) *measurement {
	m := medianOf(r, func(m measurement) float64 { return figure(&m) })
	return &m
}

func (r runs) typical() *measurement { return r.median((*measurement).Rate) }
func (r runs) rate() float64         { return r.typical().Rate() }
func (r runs) meanMs() float64       { return r.median((*measurement).meanMs).meanMs() }
func (r runs) p99Ms() float64        { return r.median((*measurement).p99Ms).p99Ms() }

// total adds up the rise of some stats over every run.
func (r runs) total(stats ...string) (sum float64) {
	for i := range r {
		for _, stat := range stats {
			sum += r[i].rise(stat)
		}
	}
	return sum
}

func (m *measurement) meanMs() float64 { return m.Latency.Mean() / 1e6 }
func (m *measurement) p99Ms() float64  { return float64(m.Latency.ValueAtQuantile(99)) / 1e6 }

func (m *measurement) rise(stat string) float64 { return m.after.Number(stat) - m.before.Number(stat) }

func (m *measurement) cpuSeconds() float64 { return m.after.CPUSeconds() - m.before.CPUSeconds() }

// hitRate and shedShare are of the tier that is called "upper".
func (m *measurement) hitRate() float64 {
	return m.rise("nhc_upper_hits") / max(1, m.rise("nhc_upper_hits")+m.rise("nhc_upper_misses"))
}

func (m *measurement) shedShare() float64 {
	return m.rise("nhc_upper_shed") / max(1, m.rise("nhc_upper_hits"))
}
