package main

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"strings"
	"time"

	"nhcd/bench/internal/chart"
	"nhcd/bench/internal/load"
)

const throttledValue = 4000

var upperSpeed, lowerSpeed = limits{48, 40, 10_000, 2000}, limits{38, 30, 8000, 1500}

// pair describes a server with two flash tiers of some size under a tiny DRAM.
func (t *throttle) pair(name, nhc string, keys int, size int64) (setup, error) {
	upper, err := t.drive(size, upperSpeed)
	if err != nil {
		return setup{}, err
	}
	lower, err := t.drive(size, lowerSpeed)
	yaml := fmt.Sprintf("tiers:\n- {kind: dram, size: 4MiB}\n- {name: upper, kind: flash, nhc: {%s}, %s}\n- {name: lower, kind: flash, %s}\n", nhc, upper, lower)
	return setup{name: name, yaml: yaml, keys: keys, valueSize: throttledValue, fill: keys}, err
}

// comparePairs loads a server for each of some nhc blocks, and stops them.
func (t *throttle) comparePairs(what string, blocks []string, keys int, size int64, how recipe) ([]runs, error) {
	setups := make([]setup, len(blocks))
	for i, block := range blocks {
		var err error
		if setups[i], err = t.pair(block, block, keys, size); err != nil {
			return nil, err
		}
	}
	subjects, err := t.start(setups...)
	if err != nil {
		return nil, err
	}
	all, err := t.lab.compare(what, subjects, how)
	return all, errors.Join(err, t.stopAll())
}

func (m *measurement) perSecond(stat string) float64 { return m.rise(stat) / m.Elapsed.Seconds() }

func throttled(t *throttle, r *report) error {
	const keys = 20_000
	l, blocks := t.lab, []string{"scheduler: off", "scheduler: adaptive", "scheduler: orthus, interval: 200ms, step: 0.05"}
	r.add("clients\tnhc\treads/s\tagainst off\tfrom upper\tfrom lower")
	for _, clients := range []int{16, 128} {
		all, err := t.comparePairs(fmt.Sprint(clients, " clients"), blocks, keys, 256<<20, func(s *subject, seed uint64) load.Options {
			warmUp := l.warmUp + time.Second
			if strings.Contains(s.name, "orthus") {
				warmUp *= 6
			}
			return load.Options{Workload: load.Uniform(seed, keys, 0), Connections: clients, WarmUp: warmUp, Duration: 2 * l.duration}
		})
		if err != nil {
			return err
		}
		for i, name := range blocks {
			m := all[i].typical()
			r.add("%d\t%s\t%.0f\t%.2f\t%.0f\t%.0f", clients, name, m.Rate(), m.Rate()/all[0].rate(), m.perSecond("tier_upper_reads"), m.perSecond("tier_lower_reads"))
		}
	}
	return nil
}

// writes compares adaptive with a grid of fixed splits, under overloads with some share of sets.
func writes(t *throttle, r *report) error {
	const keys = 20_000
	l := t.lab
	r.figure = &chart.Figure{Title: "Overloads with writes, on two throttled tiers", X: "sets", Y: "requests a second"}
	r.add("sets\tnhc\trequests/s\tof the best fixed\tMB/s written\tof the devices' sum")
	for _, sets := range []float64{1, 0.8, 0.5, 0.2} {
		label := fmt.Sprintf("%.0f%%", 100*sets)
		if !l.wants(label) {
			continue
		}
		how := func(_ *subject, seed uint64) load.Options {
			return load.Options{Workload: load.Uniform(seed, keys, sets), Connections: 128, WarmUp: 2 * l.warmUp, Duration: 2 * l.duration}
		}
		best, err := t.bestSplit(label, keys, how)
		if err != nil {
			return err
		}
		blocks := []string{best, "scheduler: off", "scheduler: adaptive"}
		all, err := t.comparePairs(label, blocks, keys, 1<<30, how)
		if err != nil {
			return err
		}
		for i, name := range []string{"best fixed", "off", "adaptive"} {
			m := all[i].typical()
			written := (m.perSecond("tier_upper_device_written_bytes") + m.perSecond("tier_lower_device_written_bytes")) / 1e6
			r.add("%s\t%s\t%.0f\t%.2f\t%.1f\t%.0f%%", label, blocks[i], m.Rate(), m.Rate()/all[0].rate(), written, 100*written/float64(upperSpeed.write+lowerSpeed.write))
			r.figure.Panel("").Bar(name, label, m.Rate())
		}
	}
	return nil
}

// bestSplit tries each point of a grid once. Promotion is off, which is better for all of them.
func (t *throttle) bestSplit(label string, keys int, how recipe) (best string, err error) {
	var highest float64
	for _, writeAdmit := range points(t.lab, []float64{0.45, 0.57, 0.7, 1}, 1) {
		for _, loadAdmit := range points(t.lab, []float64{1, 0.85, 0.6}, 0) {
			block := fmt.Sprintf("scheduler: fixed, data_admit: false, write_admit: %g, load_admit: %g", writeAdmit, loadAdmit)
			s, err := t.pair(label+", "+block, block, keys, 1<<30)
			if err != nil {
				return "", err
			}
			subjects, err := t.start(s)
			if err != nil {
				return "", err
			}
			m, err := subjects[0].once(how, 2*t.lab.warmUp, t.lab.duration)
			if err := errors.Join(err, t.stopAll()); err != nil {
				return "", err
			}
			if m.Rate() > highest {
				best, highest = block, m.Rate()
			}
		}
	}
	return best, nil
}

// mirrors follows the first overload of a tier under skewed reads. All its items are dirty, and the full
// gain is that of a server whose items are all clean.
func mirrors(t *throttle, r *report) error {
	const keys = 100_000
	var setups []setup
	for _, nhc := range []string{"{scheduler: off}", "{scheduler: adaptive}, " + writeThrough, "{scheduler: adaptive}"} {
		s, err := t.pair(nhc, "", keys, 1<<30)
		if err != nil {
			return err
		}
		// So that all items come to lie in the upper tier, and DRAM serves none.
		s.yaml = strings.NewReplacer("nhc: {}", "nhc: "+nhc, "4MiB}", "4MiB, write_policy: write-around, nhc: {scheduler: fixed, data_admit: false}}").Replace(s.yaml)
		setups = append(setups, s)
	}
	subjects, err := t.start(setups...)
	if err != nil {
		return err
	}
	var m [3]measurement
	for i, s := range subjects {
		random := rand.New(rand.NewPCG(1, 0))
		rank, order := load.Zipf(random, keys, 0.9), random.Perm(keys)
		if m[i], err = s.measure(load.Options{
			Workload:    func(time.Duration) (load.Request, bool) { return load.Request{Key: order[rank()]}, true },
			Connections: 128, Duration: time.Duration(2+4*i) * t.lab.duration, Tick: time.Second,
		}); err != nil {
			return err
		}
	}
	off, full, dirty := m[0].Rate(), m[1].Rate(), m[2]
	r.figure = &chart.Figure{Title: "The first overload of a dirty tier, under skewed reads", X: "seconds", Wide: true}
	r.add("seconds\treads/s\tof the full gain (%.0f to %.0f)\tMB mirrored\tof the upper tier's items", off, full)
	for i, now := range dirty.ticks[1:] {
		before := dirty.ticks[i]
		rate := float64(now.requests-before.requests) / (now.elapsed - before.elapsed).Seconds()
		gain, mirrored := 100*(rate-off)/(full-off), now.stats.Number("nhc_upper_mirrors")
		r.add("%.0f\t%.0f\t%.0f%%\t%.0f\t%.1f%%", now.elapsed.Seconds(), rate, gain, mirrored*throttledValue/1e6, 100*mirrored/keys)
		r.figure.Panel("%").Point("of the full gain", now.elapsed.Seconds(), gain)
		r.figure.Panel("%").Point("of the items mirrored", now.elapsed.Seconds(), 100*mirrored/keys)
	}
	return nil
}
