package main

import (
	"fmt"
	"time"

	"nhcd/bench/internal/chart"
	"nhcd/bench/internal/load"
)

// orthusAtScale gives the paper's algorithm the paper's conditions: every item is clean, and its interval
// is slowed as much as the devices are. It moves by one step in three intervals, so its warm-up is as
// many of those as it takes to shed a half.
func orthusAtScale(l *lab, r *report) error {
	const intervalsToSettle = 80
	r.figure = &chart.Figure{Title: "orthus at 128 clients and 95% hits (emulated devices)", X: "hierarchy", Y: "% gained"}
	r.add("hierarchy\tinterval\tMB/s (emulated)\tgain\tthe paper's\thits shed")
	for i, h := range pairs {
		setups, warmUps := []setup{h.setup("off", nhcBlock("off"), writeThrough)}, map[string]time.Duration{}
		for _, interval := range points(l, []time.Duration{25 * time.Millisecond, 250 * time.Millisecond}, 0) {
			setups = append(setups, h.setup(interval.String(), fmt.Sprintf("nhc: {scheduler: orthus, interval: %v}\n", interval), writeThrough))
			warmUps[interval.String()] = intervalsToSettle * interval
		}
		all, err := l.trial(h.String(), setups, func(s *subject, seed uint64) load.Options {
			o := mix{hits: 0.95}.from(128)(s, seed)
			o.WarmUp, o.Duration = l.warmUp+warmUps[s.name], 2*l.duration
			return o
		})
		if err != nil {
			return err
		}
		paper := [...]float64{21, 32, 54}[i]
		r.figure.Panel("").Bar("the paper", h.String(), paper)
		for n := 1; n < len(setups); n++ {
			m := all[n].typical()
			gain := 100 * (m.Rate()/all[0].rate() - 1)
			r.add("%s\t%s\t%.1f\t%.0f%%\t%.0f%%\t%.0f%%", h, setups[n].name, bandwidth(m.Rate()), gain, paper, 100*m.shedShare())
			r.figure.Panel("").Bar("interval "+setups[n].name, h.String(), gain)
		}
	}
	return nil
}
