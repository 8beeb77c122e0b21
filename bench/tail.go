package main

import (
	"errors"
	"time"

	"nhcd/bench/internal/load"
)

// tail offers requests at random moments, and counts latency from when each was due.
func tail(l *lab, r *report) error {
	if l.memcached == "" {
		return errors.New("--memcached: name the peer whose top rate sets the load")
	}
	const keys = 1_000_000
	contenders := append(l.peers(false), l.onEachEngine()...)
	subjects, err := l.enter(contenders, room{megabytes: 1024, keys: keys, valueSize: 100, fill: keys})
	if err != nil {
		return err
	}
	steady := work{name: "steady", sets: 0.1}
	top, err := l.compare("top rate", subjects[:1], steady.recipe)
	if err != nil {
		return err
	}
	steady.Rate = top[0].rate() / 2
	all, err := l.compare(steady.name, subjects, steady.recipe)
	if l.stopAll(); err != nil {
		return err
	}
	note := func(name string, all []runs) {
		for i, c := range contenders {
			r.add("%s\t%s\t%.0f\t%.0f\t%.0f\t%.0f", name, c.name, steady.Rate, all[i].quantileUs(50), all[i].quantileUs(99), all[i].quantileUs(99.9))
		}
	}
	r.add("work\tserver\trequests/s\tp50 µs\tp99 µs\tp99.9 µs")
	note(steady.name, all)

	// Each round has new servers, just short of the 393,216 items at which memcached's table
	// doubles. Half of the requests then store new keys, so both indexes grow.
	all = make([]runs, len(contenders))
	for round := range l.rounds {
		for i := range contenders {
			const held = 380_000
			entered, err := l.enter(contenders[i:i+1], room{megabytes: 1024, keys: 20 * keys, valueSize: 100, fill: held})
			if err != nil {
				return err
			}
			next, old := held, load.Uniform(uint64(round), held, 0.5)
			m, err := entered[0].measure(load.Options{
				Connections: 64, Rate: steady.Rate, WarmUp: 200 * time.Millisecond, Duration: l.duration,
				Workload: func(at time.Duration) (load.Request, bool) {
					request, _ := old(at)
					if request.Set {
						request.Key, next = next, next+1
					}
					return request, next < 20*keys
				},
			})
			if l.stopAll(); err != nil {
				return err
			}
			all[i] = append(all[i], m)
		}
	}
	note("the index grows", all)
	return nil
}

func (r runs) quantileUs(percent float64) float64 {
	figure := func(m *measurement) float64 { return float64(m.Latency.ValueAtQuantile(percent)) / 1e3 }
	return figure(r.median(figure))
}
