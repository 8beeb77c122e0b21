package main

import (
	"time"

	"nhcd/bench/internal/chart"
	"nhcd/bench/internal/load"
)

const timelineTick = 100 * time.Millisecond

// A timeline is one server's run, tick by tick.
type timeline struct {
	name string
	measurement
}

// timelines are one server's rounds.
type timelines []timeline

func (all timelines) name() string { return all[0].name }

// median returns that of a figure over the rounds.
func (all timelines) median(figure func(*timeline) float64) float64 {
	middle := medianOf(all, func(t timeline) float64 { return figure(&t) })
	return figure(&middle)
}

func (all timelines) during(from, to time.Duration) float64 {
	return all.median(func(t *timeline) float64 { return t.during(from, to) })
}

func (all timelines) settling(from, end time.Duration) float64 {
	return all.median(func(t *timeline) float64 { return t.settling(from, end).Seconds() })
}

// record runs new servers through the same changing load in each round, and draws each one's round
// of median throughput. Of several loads, the data of all are kept, and the figure of the last.
func (l *lab) record(r *report, title string, setups []setup, length time.Duration, how recipe) ([]timelines, error) {
	all := make([]timelines, len(setups))
	for round := range l.rounds {
		subjects, err := l.start(setups...)
		if err != nil {
			return nil, err
		}
		for i, s := range subjects {
			progress("%s, round %d, for %v", s.name, round+1, length)
			o := how(s, uint64(round))
			o.Duration, o.Tick = length, timelineTick
			m, err := s.measure(o)
			if err != nil {
				return nil, err
			}
			all[i] = append(all[i], timeline{s.name, m})
		}
		l.stopAll()
	}

	r.figure = &chart.Figure{Title: title + " (emulated devices)", X: "seconds", Wide: true}
	r.figure.Panel("throughput").Y = "MB/s"
	if len(r.timeline) == 0 {
		r.timeline.add("load\tscheduler\tseconds\tMB/s (emulated)\tload_admit\tdata_admit\tupper hit rate")
	}
	for _, rounds := range all {
		typical := medianOf(rounds, func(t timeline) float64 { return t.Rate() })
		typical.draw(r)
	}
	return all, nil
}

func (t *timeline) draw(r *report) {
	const smoothing = 3 // ticks, for data_admit, which is 0 or 1
	for i := 1; i < len(t.ticks); i++ {
		now := t.ticks[i]
		step := measurement{before: t.ticks[i-1].stats, after: now.stats}
		at, speed := now.elapsed.Seconds(), t.between(i-1, i)
		r.timeline.add("%s\t%s\t%.1f\t%.1f\t%s\t%s\t%.3f", r.figure.Title, t.name, at, speed,
			now.stats["nhc_upper_load_admit"], now.stats["nhc_upper_data_admit"], step.hitRate())

		admitted, recent := 0.0, t.ticks[max(0, i+1-smoothing):i+1]
		for _, tick := range recent {
			admitted += tick.stats.Number("nhc_upper_data_admit") / float64(len(recent))
		}
		r.figure.Panel("throughput").Point(t.name, at, speed)
		r.figure.Panel("load_admit").Point(t.name, at, now.stats.Number("nhc_upper_load_admit"))
		r.figure.Panel("data_admit, mean of three readings").Point(t.name, at, admitted)
		r.figure.Panel("hit rate of the upper tier").Point(t.name, at, step.hitRate())
	}
}

// between returns the MB/s from one tick to another, or to the last.
func (t *timeline) between(from, to int) float64 {
	first, last := t.ticks[from], t.ticks[min(to, len(t.ticks)-1)]
	return bandwidth(float64(last.requests-first.requests) / (last.elapsed - first.elapsed).Seconds())
}

func (t *timeline) during(from, to time.Duration) float64 { return t.between(tickAt(from), tickAt(to)) }

func tickAt(elapsed time.Duration) int { return int(elapsed / timelineTick) }

// settling returns how long after from the throughput comes within a tenth of what it is in
// the last half second before end, by the start of the first 200 ms that do.
func (t *timeline) settling(from, end time.Duration) time.Duration {
	settled := t.during(end-500*time.Millisecond, end)
	at := from
	for ; at < end-2*timelineTick; at += timelineTick {
		if speed := t.during(at, at+2*timelineTick); speed > 0.9*settled && speed < 1.1*settled {
			break
		}
	}
	return at - from
}

// shifted moves the keys of a workload, around the end of those that there are.
func shifted(w load.Workload, keys int, by func(elapsed time.Duration) int) load.Workload {
	return func(elapsed time.Duration) (load.Request, bool) {
		request, ok := w(elapsed)
		request.Key = (request.Key + by(elapsed)) % keys
		return request, ok
	}
}
