package main

import (
	"fmt"
	"math/rand/v2"
	"time"

	"nhcd/bench/internal/chart"
	"nhcd/bench/internal/load"
)

// promotions are the policies, with the baseline first.
var promotions = []string{"always", "adaptive", "fussy", "roi"}

// promoting describes a server for each promotion policy, with some keys stored.
func (h hierarchy) promoting(keys int) (setups []setup) {
	for _, policy := range promotions {
		s := h.setup(policy, "", "promotion: "+policy)
		s.fill = keys
		setups = append(setups, s)
	}
	return setups
}

// scan has nothing emulated. It reads 200,000 cold keys once, and then 5,000 others over
// and over, until nine in ten of those reads are served from DRAM.
func scan(l *lab, r *report) error {
	const keys, cold, hot = 300_000, 200_000, 5000
	r.add("policy\tpromotions in the scan\tagainst always\tseconds until the new hot set is in DRAM")
	var baseline float64
	for _, policy := range promotions {
		s, err := l.startNHCD(setup{name: policy, keys: keys, valueSize: 1000, fill: keys, yaml: `tiers:
- {kind: dram, size: 32MiB, name: upper, promotion: ` + policy + `}
- {kind: flash, size: 1GiB, path: $DIR/flash}`})
		if err != nil {
			return err
		}
		scanned, err := s.measure(load.Options{Workload: load.Sweep(keys-cold, keys, false), Connections: 8, Depth: 4})
		if err != nil {
			return err
		}
		newHotSet := shifted(load.Uniform(0, hot, 0), keys, func(time.Duration) int { return keys - cold - hot })
		m, err := s.measure(load.Options{Workload: newHotSet, Connections: 8, Duration: 4 * time.Second, Tick: timelineTick})
		if l.stopAll(); err != nil {
			return err
		}
		promoted, settled := scanned.rise("nhc_upper_promotions"), "never"
		for i := len(m.ticks) - 1; i > 0; i-- {
			if step := (measurement{before: m.ticks[i-1].stats, after: m.ticks[i].stats}); step.hitRate() < 0.9 {
				break
			}
			settled = fmt.Sprintf("%.1f", m.ticks[i].elapsed.Seconds())
		}
		if policy == promotions[0] {
			baseline = promoted
		}
		r.add("%s\t%.0f\t%.2f%%\t%s", policy, promoted, 100*promoted/baseline, settled)
	}
	return nil
}

// choosy has half of its reads go to 4,000 keys with a Zipf skew, of which the upper tier
// can hold 2,400, and half to keys that are not read again until 20,000 others have been.
// All start in the lower tier.
func choosy(l *lab, r *report) error {
	const skewed, keys = 4000, 24_000
	r.figure = &chart.Figure{Title: "Skewed reads mixed with one-time reads (emulated devices)", Y: "mean latency against always", Columns: 3}
	r.add("devices\tclients\tpolicy\tmean ms (emulated)\tagainst always\tupper hits\tpromotions per read")
	var all []point
	for _, clients := range points(l, []int{1, 4, 16}, 0) {
		all = append(all, point{fmt.Sprint(clients), func(s *subject, seed uint64) load.Options {
			random := rand.New(rand.NewPCG(seed, uint64(clients)))
			rank := load.Zipf(random, skewed, 0.99)
			return load.Options{Connections: clients, WarmUp: 3 * l.warmUp, Workload: func(time.Duration) (load.Request, bool) {
				if random.IntN(2) == 0 {
					return load.Request{Key: keys - 1 - rank()}, true
				}
				s.cursor++
				return load.Request{Key: keys - skewed - 1 - s.cursor%(keys-skewed)}, true
			}}
		}})
	}
	for _, h := range pairs {
		if !l.wants(h.String()) {
			continue
		}
		err := l.each(h.String(), h.promoting(keys), all, func(clients, policy string, own, always runs) {
			m := own.typical()
			r.add("%s\t%s\t%s\t%.3f\t%.2f\t%.1f%%\t%.3f", h, clients, policy, own.meanMs(), own.meanMs()/always.meanMs(),
				100*m.hitRate(), m.rise("nhc_upper_promotions")/m.rise("cmd_get"))
			r.figure.Panel(h.String()).Bar(policy, clients+" clients", own.meanMs()/always.meanMs())
		})
		if err != nil {
			return err
		}
	}
	return nil
}
