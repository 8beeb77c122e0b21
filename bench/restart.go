package main

import (
	"errors"
	"fmt"
	"os"
	"syscall"
	"time"

	"nhcd/bench/internal/load"
	"nhcd/internal/launch"
)

// A restart is what came of stopping a server and starting it again. Nothing is pinned.
type restart struct {
	stop, firstReply, loaded time.Duration
	items, readBytes         float64
}

func (s *subject) restart(program string, signal syscall.Signal, between func() error) (r restart, err error) {
	started := time.Now()
	_, _ = s.Stop(signal) // the count of items shows how it went
	if r.stop = time.Since(started); between != nil {
		if err := between(); err != nil {
			return r, err
		}
	}
	started = time.Now()
	server, err := launch.Start(s.lab.ctx, program, nil, "--config", s.configPath())
	if err != nil {
		return r, err
	}
	for s.Server, r.firstReply = server, time.Since(started); ; time.Sleep(10 * time.Millisecond) {
		stats, err := s.stats()
		if err != nil || stats["recovering"] != "1" {
			read, unknown := s.Read()
			r.loaded, r.items, r.readBytes = time.Since(started), stats.Number("recovered_items"), float64(read)
			return r, errors.Join(err, unknown)
		}
	}
}

// releases returns the programs to compare, by name.
func (l *lab) releases() (names []string, programs map[string]string) {
	if names = []string{"nhcd"}; l.released != "" {
		names = []string{"released", "nhcd"}
	}
	return names, map[string]string{"released": l.released, "nhcd": l.nhcd}
}

// recovery times whole starts after a kill, with the tier's file out of the page cache.
func recovery(l *lab, r *report) error {
	r.add("value\titems\tserver\trecovered\tfirst reply s\tloaded s\titems/s\tread %% of the values")
	names, programs := l.releases()
	for _, p := range points(l, []struct{ size, keys int }{{100, 1_000_000}, {100, 10_000_000}, {16, 30_000_000}, {4000, 500_000}}, 0) {
		if !l.wants(fmt.Sprint(p.size, " ", p.keys)) {
			continue
		}
		subjects, rounds := map[string]*subject{}, map[string][]restart{}
		for _, name := range names {
			s, err := l.startNHCD(setup{name: name, program: programs[name], keys: p.keys, valueSize: p.size, fill: p.keys, yaml: `tiers:
- {kind: dram, size: 1GiB}
- {kind: flash, size: 4GiB, path: $DIR/flash}`})
			if err == nil { // which moves DRAM's items down
				_, err = s.restart(programs[name], syscall.SIGTERM, nil)
			}
			if subjects[name] = s; err != nil {
				return err
			}
		}
		for range l.rounds {
			for _, name := range names {
				s := subjects[name]
				round, err := s.restart(programs[name], syscall.SIGKILL, func() error { return dropFromPageCache(s.folder + "/flash") })
				if rounds[name] = append(rounds[name], round); err != nil {
					return err
				}
			}
		}
		for _, name := range names {
			if _, err := subjects[name].measure(load.Options{Workload: load.Uniform(0, p.keys, 0), Connections: 8, Depth: 16, Duration: l.duration}); err != nil {
				return err
			}
			m := medianOf(rounds[name], func(r restart) time.Duration { return r.loaded })
			r.add("%d\t%d\t%s\t%.0f\t%.2f\t%.2f\t%.0f\t%.1f", p.size, p.keys, name, m.items, m.firstReply.Seconds(), m.loaded.Seconds(),
				m.items/m.loaded.Seconds(), 100*m.readBytes/float64(p.keys*p.size))
		}
		l.stopAll()
	}
	return nil
}

// stops times clean ones, of 1 GiB of DRAM whose items are nowhere else.
func stops(l *lab, r *report) error {
	r.add("value\tserver\titems\tseconds")
	names, programs := l.releases()
	for _, p := range points(l, []struct{ size, keys int }{{100, 6_000_000}, {1000, 900_000}}, 1) {
		rounds := map[string][]restart{}
		for range l.rounds {
			for _, name := range names {
				s, err := l.startNHCD(setup{name: name, program: programs[name], keys: p.keys, valueSize: p.size, yaml: `tiers:
- {kind: dram, size: 1GiB}
- {kind: flash, size: 4GiB, path: $DIR/flash}`})
				if err == nil { // for all the cores
					_, err = s.restart(programs[name], syscall.SIGKILL, nil)
				}
				if err == nil {
					err = s.fill(p.keys)
				}
				if err != nil {
					return err
				}
				round, err := s.restart(programs[name], syscall.SIGTERM, nil)
				if rounds[name] = append(rounds[name], round); err != nil {
					return err
				}
				l.stopAll()
			}
		}
		for _, name := range names {
			m := medianOf(rounds[name], func(r restart) time.Duration { return r.stop })
			r.add("%d\t%s\t%.0f\t%.2f", p.size, name, m.items, m.stop.Seconds())
		}
	}
	return nil
}

func dropFromPageCache(path string) error {
	file, err := os.Open(path)
	if err != nil {
		return err
	}
	defer file.Close()
	return errors.Join(file.Sync(), dropPageCache(file))
}
