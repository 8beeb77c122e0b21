package main

import (
	"fmt"

	"nhcd/bench/internal/simulate"
	"nhcd/bench/internal/traffic"
)

// simulated runs the server's policy and others through the loads, with no server.
func simulated(l *lab, r *report) error {
	trials, err := l.missTrials()
	if err != nil {
		return err
	}
	r.add("loads\tload\tpolicy (simulated)\tmisses\tagainst LRU\thits against it\tmissed bytes against it\tpoints behind a fresh cache")
	var means meanRatios
	for _, trial := range trials {
		t := trial.Make()
		var lru simulate.Outcome
		note := func(policy string, o simulate.Outcome, behind string) {
			r.add("%s\t%s\t%s\t%.2f%%\t%s\t%s", trial.group, trial.Name, policy, o.MissRatio(), means.add(trial.group, policy, o, lru), behind)
		}
		for i, policy := range []struct {
			name string
			open func(*traffic.Load, int) simulate.Cache
		}{{"LRU", simulate.NewLRU}, {"S3-FIFO", simulate.NewS3FIFO}, {"GDSF", simulate.NewGDSF}, {"nhcd", simulate.NewNHCD}} {
			o, behind := simulate.NewPlayer(t, policy.open(t, itemBytes(t)), 0).Play(nil), ""
			if i == 0 {
				lru = o
			}
			if t.ChangeAt > 0 && policy.name == "nhcd" {
				behind = fmt.Sprintf("%.1f", simulate.BehindAFreshCache(t, itemBytes(t)))
			}
			note(policy.name, o, behind)
		}
		note("optimum", simulate.Optimum(t, itemBytes(t)), "")
	}
	means.report(r)
	return l.ctx.Err()
}
