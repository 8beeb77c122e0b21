package main

import (
	"fmt"
	"math"
	"strings"

	"nhcd/bench/internal/traffic"
	"nhcd/internal/launch"
)

// A sizing is a cache of which one part can be given other sizes.
type sizing struct {
	name, rows string // that forecast those, without the percentage
	bytes      int
	at         func(l *lab, percent int) (c contender, dramMiB int)
}

var sizings = []sizing{
	{"DRAM", "hit_ratio_at_", 64 << 20, func(l *lab, percent int) (contender, int) {
		return l.nhcdWith("DRAM", l.engine, ""), 64 * percent / 100
	}},
	{"flash below DRAM", "tier_flash_share_at_", 288 << 20, func(l *lab, percent int) (contender, int) {
		return l.nhcdWith("two tiers", l.engine, fmt.Sprintf("- {kind: flash, size: %dMiB, path: $DIR/flash}\n", 256*percent/100)), 32
	}},
}

// forecast compares stats curve with real runs at each of its sizes. The cache holds 15% of a load's items.
func forecast(l *lab, r *report) error {
	r.add("load\tcache\t%% misses at 25, 50, 100, 200 and 400%%\tforecast\tworst error, points")
	for _, z := range sizings {
		err := l.eachTrace(func(tr *trace, sizes string) error {
			return l.checkForecast(z, tr.name+", "+sizes, tr.recipe(sizes, z.bytes, 15).Make(), r)
		}, z.name)
		if err != nil {
			return err
		}
	}
	return nil
}

func (l *lab) checkForecast(z sizing, name string, t *traffic.Load, r *report) error {
	defer l.stopAll()
	c, megabytes := z.at(l, 100)
	s, m, err := l.startAndReplay(c, megabytes, t)
	if err != nil {
		return err
	}
	curve, err := launch.ReadStats(l.ctx, s.Address, "curve")
	if l.stopAll(); err != nil {
		return err
	}
	if curve[z.rows+"100"] == "" {
		r.add("%s\t%s\t\t%s\t", name, z.name, curve["curve_status"])
		return nil
	}
	var measured, forecast []string
	var worst float64
	for _, percent := range []int{25, 50, 100, 200, 400} {
		run := m
		if c, megabytes := z.at(l, percent); percent != 100 {
			if run, err = l.replayOn(c, megabytes, t); err != nil {
				return err
			}
		}
		got, want := 100*(1-curve.Number(fmt.Sprint(z.rows, percent))), run.outcome().MissRatio()
		measured, forecast = append(measured, fmt.Sprintf("%.1f", want)), append(forecast, fmt.Sprintf("%.1f", got))
		worst = max(worst, math.Abs(got-want))
	}
	r.add("%s\t%s\t%s\t%s\t%.1f", name, z.name, strings.Join(measured, " "), strings.Join(forecast, " "), worst)
	return nil
}
