package main

import (
	"fmt"
	"slices"

	"nhcd/bench/internal/load"
)

// defaultLowerTiers are those of config.yaml.
const defaultLowerTiers = "- {kind: pmem, size: 512MiB, path: $DIR/pmem}\n- {kind: flash, size: 2GiB, path: $DIR/flash}\n"

// A work is a load on servers that hold all of its keys, unless it says otherwise.
type work struct {
	name string
	load.Options
	sets float64
}

// A bout is some works on the same servers.
type bout struct {
	room
	contenders []contender
	works      []work
}

// speed has keys of 16 bytes and 64 connections, and a tenth of its requests are sets.
func speed(l *lab, r *report) error {
	certificate, err := l.newCertificate()
	if err != nil {
		return err
	}
	tiered := l.nhcdWith("nhcd, three tiers", l.engine, defaultLowerTiers)
	pair, engines := l.withNHCD(), append(l.peers(false), l.onEachEngine()...)
	holding := func(keys, valueSize int) room {
		return room{megabytes: 256 + keys*valueSize>>19, keys: keys, valueSize: valueSize, fill: keys}
	}
	depths := func(name string, o load.Options) []work {
		deep := o
		deep.Depth = 16
		return []work{{name + ", 1 in flight", o, 0.1}, {name + ", 16 in flight", deep, 0.1}}
	}
	large := func(name string) []work {
		return []work{{name + ", 1 in flight", load.Options{}, 0.1}, {name + ", only sets", load.Options{}, 1}}
	}
	standard := holding(1_000_000, 100)
	overUnix, overTLS, full := standard, standard, standard
	overUnix.unix, overTLS.certificate, full.megabytes, full.keys = true, certificate, 64, 20_000_000

	r.add("work\tserver\trequests/s\tratio\tserver CPU\tCPU µs/request\tp99, ms\thits")
	for _, b := range []bout{
		{standard, slices.Concat(l.peers(true), l.onEachEngine(), []contender{tiered}), depths("100 B", load.Options{})},
		{full, append(l.peers(true), l.onEachEngine()[0]), []work{{"sets that evict, 16 in flight", load.Options{Depth: 16}, 1}}},
		{standard, pair, slices.Concat(
			depths("meta", load.Options{Protocol: load.Meta}), depths("binary", load.Options{Protocol: load.Binary}),
			[]work{{"100 keys a get", load.Options{KeysPerGet: 100}, 0}, {"1,000 connections", load.Options{Connections: 1000}, 0.1}})},
		{overTLS, engines, depths("TLS", load.Options{TLS: true})},
		{overUnix, pair, depths("Unix socket", load.Options{})},
		{holding(200_000, 1000), pair, depths("1 KB", load.Options{})},
		{holding(20_000, 16_000), engines, depths("16 KB", load.Options{})},
		{holding(4000, 128_000), engines, large("128 KB")},
		{holding(1000, 512_000), engines, large("512 KB")},
		{holding(500, 1_000_000), engines, large("1 MB")},
	} {
		if err := l.fight(b, r); err != nil {
			return err
		}
	}
	return l.growth(r)
}

func (w work) recipe(s *subject, seed uint64) load.Options {
	o := w.Options
	o.Workload, o.Connections = load.Uniform(seed, s.keys.Len(), w.sets), max(o.Connections, 64)
	return o
}

func (l *lab) fight(b bout, r *report) error {
	b.works = slices.DeleteFunc(b.works, func(w work) bool { return !l.wants(w.name) })
	if len(b.works) == 0 {
		return nil
	}
	defer l.stopAll()
	subjects, err := l.enter(b.contenders, b.room)
	if err != nil {
		return err
	}
	for _, w := range b.works {
		if err := l.race(w, subjects, r); err != nil {
			return err
		}
	}
	return nil
}

// race adds a row for each subject, with its ratio to the first.
func (l *lab) race(w work, subjects []*subject, r *report) error {
	all, err := l.compare(w.name, subjects, w.recipe)
	for i := range all {
		m := all[i].typical()
		r.add("%s\t%s\t%.0f\t%.2f\t%.0f%%\t%.2f\t%.2f\t%.1f%%", w.name, subjects[i].name, m.Rate(), m.Rate()/all[0].rate(),
			100*m.cpuSeconds()/m.Elapsed.Seconds(), 1e6*m.cpuSeconds()/float64(m.Gets+m.Sets),
			all[i].p99Ms(), 100*float64(m.Hits)/float64(max(1, m.Gets)))
	}
	return err
}

// growth compares nhcd with itself, at ten times the keys.
func (l *lab) growth(r *report) error {
	w := work{"more keys, 16 in flight", load.Options{Depth: 16}, 0.1}
	if !l.wants(w.name) {
		return nil
	}
	var subjects []*subject
	for _, keys := range []int{1_000_000, 10_000_000} {
		c := l.nhcdWith(fmt.Sprintf("nhcd, %dM keys", keys/1e6), l.engine, "")
		entered, err := l.enter([]contender{c}, room{megabytes: 2048, keys: keys, valueSize: 100, fill: keys})
		if subjects = append(subjects, entered...); err != nil {
			return err
		}
	}
	return l.race(w, subjects, r)
}

// harmless gives the CPU all it can do, with nothing emulated. The last case is a
// little more than DRAM holds.
func harmless(l *lab, r *report) error {
	const tiers = `tiers:
- {kind: dram, size: 64MiB, name: upper}
- {kind: pmem, size: 128MiB, path: $DIR/pmem}
- {kind: flash, size: 256MiB, path: $DIR/flash}`
	r.add("keys\tvalue bytes\tin flight\toff requests/s\tadaptive requests/s\tratio\thits shed")
	for _, c := range []struct{ keys, valueSize, depth int }{{200_000, 100, 1}, {200_000, 100, 16}, {2000, 16_000, 1}, {70_000, 1000, 16}} {
		var setups []setup
		for _, name := range offAndAdaptive {
			setups = append(setups, setup{name: name, yaml: nhcBlock(name) + tiers, keys: c.keys, valueSize: c.valueSize, fill: c.keys})
		}
		all, err := l.trial(fmt.Sprintf("%+v", c), setups, func(_ *subject, seed uint64) load.Options {
			return load.Options{Workload: load.Uniform(seed, c.keys, 0.1), Connections: 64, Depth: c.depth}
		})
		if err != nil {
			return err
		}
		r.add("%d\t%d\t%d\t%.0f\t%.0f\t%.3f\t%.2f%%", c.keys, c.valueSize, c.depth,
			all[0].rate(), all[1].rate(), all[1].rate()/all[0].rate(), 100*all[1].typical().shedShare())
	}
	return nil
}
