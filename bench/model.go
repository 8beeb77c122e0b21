package main

import (
	"fmt"

	"nhcd/bench/internal/chart"
	"nhcd/bench/internal/load"
)

// model measures classic caching by hit rate, and splitting by split rate, beside
// equations 2 and 7 to 9 of the paper.
func model(l *lab, r *report) error {
	r.figure = &chart.Figure{Title: "Caching against splitting (emulated devices)", Columns: 2, X: "hit rate, or split rate", Y: "MB/s"}
	r.add("hierarchy\tclients\tmethod\thit or split rate\tMB/s (emulated)\tmodel MB/s")
	shares := points(l, []float64{0.2, 0.5, 0.7, 0.85, 1}, 1, 2, 4)
	for _, h := range points(l, pairs, 2) {
		setups := h.under([]string{"off"}, writeThrough) // the model has no dirty items
		for _, share := range shares {
			setups = append(setups, h.split(share))
		}
		subjects, err := l.start(setups...)
		if err != nil {
			return err
		}
		for _, clients := range []int{1, 128} {
			panel := r.figure.Panel(fmt.Sprint(h, ", clients: ", clients))
			for i, share := range shares {
				both, err := l.compare(fmt.Sprint(h, ", ", clients, " clients, ", share), []*subject{subjects[0], subjects[1+i]}, func(s *subject, seed uint64) load.Options {
					o := mix{hits: 1}.from(clients)(s, seed)
					if s == subjects[0] {
						o = mix{hits: share}.from(clients)(s, seed)
					}
					o.WarmUp = l.warmUp / 2 // no scheduler has to settle
					return o
				})
				if err != nil {
					return err
				}
				caching, splitting := both[0].typical(), both[1].typical()
				note := func(method string, share float64, m *measurement, predicted float64) {
					r.add("%s\t%d\t%s\t%.2f\t%.1f\t%.1f", h, clients, method, share, bandwidth(m.Rate()), predicted)
					panel.Point(method, share, bandwidth(m.Rate()))
					panel.Point("model of "+method, share, predicted)
				}
				hitRate := caching.hitRate()
				note("caching", hitRate, caching, h.predict(clients, hitRate, 1-hitRate))
				note("splitting", share, splitting, h.predict(clients, share, 0))
			}
		}
		l.stopAll()
	}
	return nil
}

// predict returns the MB/s of a pair whose upper tier serves a share of the reads, and is
// written for another share. The paper gives each device one rate; these have a write
// rate too, and a latency that counts when requests come one at a time.
func (h hierarchy) predict(clients int, share, promoted float64) float64 {
	seconds := func(d device, reads, writes float64) float64 {
		busy := valueSize / 1e6 * (reads/d.read + writes/d.write)
		if clients == 1 {
			busy += (reads + writes) * d.latency.Seconds()
		}
		return busy
	}
	upper, lower := seconds(h[0], share, promoted), seconds(h[1], 1-share, 0)
	if clients == 1 {
		return bandwidth(1 / (upper + lower))
	}
	return bandwidth(1 / max(upper, lower))
}
