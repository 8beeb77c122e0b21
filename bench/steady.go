package main

import (
	"fmt"

	"nhcd/bench/internal/chart"
	"nhcd/bench/internal/load"
)

func overload(l *lab, r *report) error {
	r.figure = &chart.Figure{Title: "Overload (emulated devices)", Columns: 2, X: "hits, clients", Y: "% of the summed read bandwidth"}
	r.add("hierarchy\thits, clients\tscheduler\tMB/s (emulated)\tof the sum\tagainst off\tmeasured hits\thits shed")
	var all []point
	for _, hits := range []float64{1, 0.95} {
		for _, clients := range []int{128, 256} {
			all = append(all, point{fmt.Sprintf("%.0f%%, %d", 100*hits, clients), mix{hits: hits}.from(clients)})
		}
	}
	for _, h := range hierarchies {
		err := l.each(h.String(), h.under(offAndAdaptive), points(l, all, 2), func(label, name string, own, off runs) {
			m := own.typical()
			share := 100 * bandwidth(m.Rate()) / h.summedBandwidth()
			r.add("%s\t%s\t%s\t%.1f\t%.1f%%\t%.2f\t%.1f%%\t%.1f%%", h, label, name, bandwidth(m.Rate()), share, m.Rate()/off.rate(),
				100*m.hitRate(), 100*m.shedShare())
			r.figure.Panel(h.String()).Bar(name, label, share)
		})
		if err != nil {
			return err
		}
	}
	return nil
}

func light(l *lab, r *report) error {
	r.figure = &chart.Figure{Title: "Light load: 30% of the upper tier (emulated devices)", Columns: 2, X: "hits", Y: "ms"}
	r.add("hierarchy\thits\tscheduler\tmean ms (emulated)\tagainst off\tp99 ms\tagainst off\treads shed, mirrored or bypassed")
	for _, h := range points(l, pairs, 2) {
		var all []point
		for _, hits := range []float64{1, 0.95} {
			all = append(all, point{fmt.Sprintf("%.0f%%", 100*hits), func(s *subject, seed uint64) load.Options {
				o := mix{hits: hits}.at(0.3*h[0].read)(s, seed)
				o.WarmUp, o.Duration = l.warmUp/2, 2*l.duration // a tail takes many reads to measure
				return o
			}})
		}
		err := l.each(h.String(), h.under(offAndAdaptive), all, func(label, name string, own, off runs) {
			r.add("%s\t%s\t%s\t%.3f\t%.3f\t%.3f\t%.3f\t%.0f", h, label, name, own.meanMs(), own.meanMs()/off.meanMs(),
				own.p99Ms(), own.p99Ms()/off.p99Ms(), own.total("nhc_upper_shed", "nhc_upper_mirrors", "nhc_upper_bypassed"))
			r.figure.Panel(h.String()+", mean").Bar(name, label, own.meanMs())
			r.figure.Panel(h.String()+", p99").Bar(name, label, own.p99Ms())
		})
		if err != nil {
			return err
		}
	}
	return nil
}

// loads is the paper's Figure 7. A load of 1 is the upper tier's read bandwidth.
func loads(l *lab, r *report) error {
	r.figure = &chart.Figure{Title: "Offered load (emulated devices)", Columns: 2, X: "load", Y: "throughput / upper bandwidth"}
	r.add("hierarchy\thits\tload\tscheduler\tthroughput / upper bandwidth (emulated)\tagainst off\tmean ms\tp99 ms")
	for _, h := range points(l, pairs, 1) {
		for _, hits := range []float64{0.8, 0.95} {
			var all []point
			for _, offered := range points(l, []float64{0.5, 1, 1.5, 2}, 0, 3) {
				all = append(all, point{fmt.Sprint(offered), mix{hits: hits}.at(offered * h[0].read)})
			}
			title := fmt.Sprintf("%s, %.0f%% hits", h, 100*hits)
			err := l.each(title, h.under(offAndAdaptive), all, func(label, name string, own, off runs) {
				share := bandwidth(own.rate()) / h[0].read
				r.add("%s\t%.0f%%\t%s\t%s\t%.2f\t%.2f\t%.2f\t%.2f", h, 100*hits, label, name, share, own.rate()/off.rate(), own.meanMs(), own.p99Ms())
				r.figure.Panel(title).Bar(name, label, share)
			})
			if err != nil {
				return err
			}
		}
	}
	return nil
}

// policies is the paper's Figure 8, with a fifth of the requests writes.
func policies(l *lab, r *report) error {
	r.figure = &chart.Figure{Title: "Write policies: 20% writes, 95% hits, 128 clients (emulated devices)", Columns: 2, Y: "MB/s"}
	r.add("hierarchy\tpolicy\tdirty reads\tscheduler\tMB/s (emulated)\tagainst off\thits shed")
	var all []point
	for _, dirty := range []float64{0.2, 0.8} {
		all = append(all, point{fmt.Sprintf("%.0f%%", 100*dirty), mix{hits: 0.95, writes: 0.2, dirty: dirty}.from(128)})
	}
	for _, h := range points(l, pairs[1:], 1) {
		for _, policy := range []string{"write-back", "write-through", "write-around"} {
			err := l.each(h.String()+", "+policy, h.under(offAndAdaptive, "write_policy: "+policy), all, func(label, name string, own, off runs) {
				r.add("%s\t%s\t%s\t%s\t%.1f\t%.2f\t%.1f%%", h, policy, label, name, bandwidth(own.rate()), own.rate()/off.rate(),
					100*own.typical().shedShare())
				r.figure.Panel(fmt.Sprint(h, ", ", label, " dirty reads")).Bar(name, policy, bandwidth(own.rate()))
			})
			if err != nil {
				return err
			}
		}
	}
	return nil
}

// targets is the paper's Table 2.
func targets(l *lab, r *report) error {
	r.figure = &chart.Figure{Title: "Target metrics of adaptive and orthus: 95% hits (emulated devices)", Columns: 2, X: "clients"}
	r.add("hierarchy\tclients\tscheduler and target\tMB/s (emulated)\tmean ms\tp99 ms\tp99 against off")
	var all []point
	for _, clients := range points(l, []int{8, 32, 128}, 1) {
		all = append(all, point{fmt.Sprint(clients), mix{hits: 0.95}.from(clients)})
	}
	for _, h := range points(l, pairs[1:], 1) {
		setups := h.under([]string{"off"})
		for _, scheduler := range points(l, schedulers[1:], 0) {
			for _, target := range [][2]string{{"throughput", "MB/s"}, {"avg_latency", "mean"}, {"p99_latency", "p99"}} {
				var policy []string
				if scheduler == "orthus" {
					policy = []string{writeThrough}
				}
				setups = append(setups, h.setup(scheduler+" "+target[1], nhcBlock(scheduler+", target: "+target[0]), policy...))
			}
		}
		err := l.each(h.String(), setups, all, func(label, name string, own, off runs) {
			r.add("%s\t%s\t%s\t%.1f\t%.2f\t%.2f\t%.3f", h, label, name, bandwidth(own.rate()), own.meanMs(), own.p99Ms(), own.p99Ms()/off.p99Ms())
			throughput, tail := r.figure.Panel(h.String()+", throughput"), r.figure.Panel(h.String()+", p99")
			throughput.Y, tail.Y = "MB/s", "ms"
			throughput.Bar(name, label, bandwidth(own.rate()))
			tail.Bar(name, label, own.p99Ms())
		})
		if err != nil {
			return err
		}
	}
	return nil
}
