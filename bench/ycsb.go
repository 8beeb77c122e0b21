package main

import (
	"math/rand/v2"
	"time"

	"nhcd/bench/internal/chart"
	"nhcd/bench/internal/load"
)

// The paper's skew, and its cache of about a third of the data.
const zipfTheta = 0.8

// A ycsbMix is a workload of Cooper et al. (SoCC '10). E is missing, as memcached has no
// range scans.
type ycsbMix struct {
	name                           string
	updates, readModifies, inserts float64
}

// D comes last, as it leaves other keys in the upper tier.
var ycsbMixes = []ycsbMix{
	{name: "C"}, {name: "B", updates: 0.05}, {name: "A", updates: 0.5}, {name: "F", readModifies: 0.5}, {name: "D", inserts: 0.05},
}

func (y ycsbMix) workload(s *subject, seed uint64) load.Workload {
	random := rand.New(rand.NewPCG(seed, 0))
	rank := load.Zipf(random, allKeys, zipfTheta)
	return func(time.Duration) (load.Request, bool) {
		switch choice := random.Float64(); {
		case y.inserts == 0:
			return load.Request{Key: rank(), Set: choice < y.updates, ThenSet: choice < y.readModifies}, true
		case choice < y.inserts:
			s.cursor++
			return load.Request{Key: allKeys + s.cursor - 1, Set: true}, true
		default:
			// The newest key is the hottest. The first keys were stored from the highest down.
			key := s.cursor - 1 - rank()
			if key < 0 {
				return load.Request{Key: -key - 1}, true
			}
			return load.Request{Key: allKeys + key}, true
		}
	}
}

func ycsb(l *lab, r *report) error {
	r.figure = &chart.Figure{Title: "YCSB: Zipf 0.8, 64 clients (emulated devices)", Y: "MB/s"}
	r.add("workload\tscheduler\tMB/s (emulated)\tagainst off\tmean ms\tupper hits")
	var all []point
	for _, y := range ycsbMixes {
		all = append(all, point{y.name, func(s *subject, seed uint64) load.Options {
			return load.Options{Workload: y.workload(s, seed), Connections: 64}
		}})
	}
	setups := optaneFlash.under(points(l, schedulers, 0, 1))
	if !l.quick {
		setups = append(setups, optaneFlash.setup("orthus, always admitting", nhcBlock("orthus, always_admit_data: true")))
	}
	return l.each("YCSB", setups, all, func(label, name string, own, off runs) {
		r.add("%s\t%s\t%.1f\t%.2f\t%.2f\t%.0f%%", label, name, bandwidth(own.rate()), own.rate()/off.rate(), own.meanMs(),
			100*own.typical().hitRate())
		r.figure.Panel(optaneFlash.String()).Bar(name, label, bandwidth(own.rate()))
	})
}
