package main

import (
	"fmt"
	"math"
	"math/rand/v2"
	"time"

	"nhcd/bench/internal/chart"
	"nhcd/bench/internal/load"
	"nhcd/internal/launch"
)

// daily is the paper's Figure 12a: ZippyDB's 85 gets to 14 puts on skewed keys, from
// clients whose number follows the day.
func daily(l *lab, r *report) error {
	const peak = 64
	day := unlessQuick(l, 12*time.Second, 3*time.Second)
	all, err := l.record(r, "Two days of a ZippyDB-like load on Optane+flash", optaneFlash.under(points(l, schedulers, 0, 1)), 2*day,
		func(s *subject, seed uint64) load.Options {
			return load.Options{
				Workload: ycsbMix{updates: 14.0 / 99}.workload(s, seed), Connections: peak,
				Clients: func(elapsed time.Duration) int {
					return 1 + int(peak*math.Pow(math.Sin(math.Pi*elapsed.Seconds()/day.Seconds()), 4))
				},
			}
		})
	r.add("scheduler\tnight MB/s (emulated)\tagainst off\tnoon MB/s\tagainst off")
	for _, t := range all {
		night := func(t timelines) float64 { return t.during(day-day/10, day+day/10) }
		noon := func(t timelines) float64 { return t.during(day*14/10, day*16/10) }
		r.add("%s\t%.1f\t%.2f\t%.1f\t%.2f", t.name(), night(t), night(t)/night(all[0]), noon(t), noon(t)/noon(all[0]))
	}
	return err
}

// steps starts with every hot item dirty, so the first step up has to mirror as well.
func steps(l *lab, r *report) error {
	levels, each := points(l, []int{1, 128, 2, 256, 8, 128, 1}, 0, 1, 2), unlessQuick(l, 3*time.Second, 2*time.Second)
	r.add("hierarchy\tscheduler\tclients\tsettled MB/s (emulated)\tseconds to within 10%%")
	for _, h := range points(l, pairs, 2) {
		all, err := l.record(r, fmt.Sprint("Steps of ", levels, " clients on ", h), h.under([]string{"adaptive"}),
			each*time.Duration(len(levels)), func(s *subject, seed uint64) load.Options {
				o := mix{hits: 0.95}.from(256)(s, seed)
				o.Clients = func(elapsed time.Duration) int { return levels[min(int(elapsed/each), len(levels)-1)] }
				return o
			})
		if err != nil {
			return err
		}
		for _, t := range all {
			for i := 1; i < len(levels); i++ {
				from, end := each*time.Duration(i), each*time.Duration(i+1)
				r.add("%s\t%s\t%d to %d\t%.1f\t%.1f", h, t.name(), levels[i-1], levels[i], t.during(end-time.Second, end), t.settling(from, end))
			}
		}
	}
	return nil
}

// move is the paper's Figure 12b.
func move(l *lab, r *report) error {
	at, length := unlessQuick(l, 4*time.Second, 2*time.Second), unlessQuick(l, 14*time.Second, 6*time.Second)
	all, err := l.record(r, "The hot set moves on Optane+flash, 128 clients", optaneFlash.under(points(l, schedulers, 0, 1)), length,
		func(s *subject, seed uint64) load.Options {
			return load.Options{Connections: 128, Workload: shifted(mix{hits: 0.95}.workload(s, seed), allKeys, func(elapsed time.Duration) int {
				return min(int(elapsed/at), 1) * allKeys / 2
			})}
		})
	r.add("scheduler\tMB/s before (emulated)\tseconds until admitting\tseconds to within 10%% of the end\tMB/s at the end\tagainst off")
	for _, t := range all {
		admitting := t.median(func(t *timeline) float64 {
			i := tickAt(at) + 1
			for i < len(t.ticks)-1 && t.ticks[i].stats["nhc_upper_data_admit"] != "1" {
				i++
			}
			return (t.ticks[i].elapsed - at).Seconds()
		})
		end := t.during(length-time.Second, length)
		r.add("%s\t%.1f\t%.1f\t%.1f\t%.1f\t%.2f", t.name(), t.during(at-time.Second, at), admitting,
			t.settling(at, length), end, end/all[0].during(length-time.Second, length))
	}
	return err
}

// drift replaces a twentieth of the hot set each second.
func drift(l *lab, r *report) error {
	length := unlessQuick(l, 12*time.Second, 4*time.Second)
	r.add("hierarchy\tscheduler\tMB/s (emulated)\tagainst off\tworst second against off")
	for _, h := range points(l, pairs, 2) {
		all, err := l.record(r, fmt.Sprint("The hot set drifts on ", h, ", 128 clients"), h.under(offAndAdaptive), length,
			func(_ *subject, seed uint64) load.Options {
				return load.Options{Connections: 128, Workload: shifted(load.Uniform(seed, hotKeys, 0), allKeys, func(elapsed time.Duration) int {
					return int(elapsed.Seconds() * hotKeys / 20)
				})}
			})
		if err != nil {
			return err
		}
		for _, t := range all {
			worst := math.Inf(1)
			for at := time.Duration(0); at < length; at += time.Second {
				worst = min(worst, t.during(at, at+time.Second)/all[0].during(at, at+time.Second))
			}
			r.add("%s\t%s\t%.1f\t%.2f\t%.2f", h, t.name(), t.during(0, length), t.during(0, length)/all[0].during(0, length), worst)
		}
	}
	return nil
}

// baselines is the paper's Figure 13. Writes go to a fifth of the hot set, and are
// written through, as SIB could not shed a dirty item.
func baselines(l *lab, r *report) error {
	program, err := launch.BuildNHCD(l.ctx, l.folder, "baselines")
	if err != nil {
		return err
	}
	setups := optaneFlash.under([]string{"off", "adaptive", "orthus", "sib", "lbica"}, writeThrough)
	for i := range setups {
		setups[i].program = program
	}
	all := []point{{"no writes", mix{hits: 0.95}.from(64)}}
	for _, period := range points(l, []time.Duration{2 * time.Second, 500 * time.Millisecond}, 1) {
		all = append(all, point{fmt.Sprint("changes every ", period), func(s *subject, seed uint64) load.Options {
			var current load.Workload
			phase := -1
			return load.Options{Connections: 64, Duration: 4 * l.duration, Workload: func(elapsed time.Duration) (load.Request, bool) {
				if now := int(elapsed / period); now != phase {
					random := rand.New(rand.NewPCG(seed, uint64(now)))
					phase, current = now, mix{hits: 0.95, writes: random.Float64() / 2, dirty: 0.2}.workload(s, random.Uint64())
				}
				return current(elapsed)
			}}
		}})
	}
	r.figure = &chart.Figure{Title: "A write ratio between 0 and 50%: 95% hits, 64 clients (emulated devices)", Y: "MB/s"}
	r.add("write ratio\tscheduler\tMB/s (emulated)\tagainst off")
	return l.each("write ratio", setups, all, func(label, name string, own, off runs) {
		r.add("%s\t%s\t%.1f\t%.2f", label, name, bandwidth(own.rate()), own.rate()/off.rate())
		r.figure.Panel(optaneFlash.String()).Bar(name, label, bandwidth(own.rate()))
	})
}
