package main

import (
	"fmt"
	"slices"
	"syscall"
	"time"

	"nhcd/internal/launch"
)

// warm times a cold start that copies another server, with a core for each.
func warm(l *lab, r *report) error {
	r.add("value\titems\tsource\tcopied\tseconds\titems/s\tMB/s")
	for _, p := range []struct{ size, keys int }{{100, 2_000_000}, {20_000, 40_000}} {
		sources, err := l.enter(l.withNHCD(), room{megabytes: 1024, keys: p.keys, valueSize: p.size, fill: p.keys})
		rounds := make([][]restart, len(sources))
		for round := 0; round < l.rounds && err == nil; round++ {
			for i := 0; i < len(sources) && err == nil; i++ {
				var copied restart
				copied, err = l.warmFrom(sources[i])
				rounds[i] = append(rounds[i], copied)
			}
		}
		if l.stopAll(); err != nil {
			return err
		}
		for i, s := range sources {
			m := medianOf(rounds[i], func(r restart) time.Duration { return r.loaded })
			least := slices.MinFunc(rounds[i], func(a, b restart) int { return int(a.items - b.items) }).items
			rate := m.items / m.loaded.Seconds()
			r.add("%d\t%d\t%s\t%.0f\t%.2f\t%.0f\t%.0f", p.size, p.keys, s.name, least, m.loaded.Seconds(), rate, rate*float64(p.size)/1e6)
		}
	}
	return nil
}

func (l *lab) warmFrom(source *subject) (r restart, err error) {
	started := time.Now()
	server, err := launch.Start(l.ctx, l.nhcd, l.loadCPUs, "-m", "1024", "-t", "1", fmt.Sprint("--warm-from=", source.Address))
	if err != nil {
		return r, err
	}
	defer func() { _, _ = server.Stop(syscall.SIGKILL) }()
	for ; ; time.Sleep(10 * time.Millisecond) {
		stats, err := launch.ReadStats(l.ctx, server.Address)
		if err != nil {
			return r, err
		}
		if stats["recovering"] == "0" {
			return restart{loaded: time.Since(started), items: stats.Number("curr_items")}, nil
		}
	}
}
