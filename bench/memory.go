package main

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"time"

	"nhcd/bench/internal/load"
)

// memory divides the whole process's resident set by the items that it holds.
func memory(l *lab, r *report) error {
	const megabytes = 256
	r.add("work\tserver\titems\tresident MiB\tbytes/item\twithout mapped files")
	note := func(work string, s *subject, resident, anonymous int64, items float64) {
		r.add("%s\t%s\t%.0f\t%.1f\t%.1f\t%.1f", work, s.name, items, float64(resident)/(1<<20), float64(resident)/items, float64(anonymous)/items)
	}
	for _, valueSize := range []int{32, 100, 1000} {
		work, keys := fmt.Sprintf("full, %d B", valueSize), 2*megabytes<<20/(50+valueSize)
		for _, c := range append(l.peers(true), l.nhcdWith("nhcd", l.engine, "")) {
			if !l.wants(work) {
				break
			}
			subjects, err := l.enter([]contender{c}, room{megabytes: megabytes, keys: keys, valueSize: valueSize, fill: keys})
			if err != nil {
				return err
			}
			resident, err := subjects[0].Resident("VmRSS")
			anonymous, _ := subjects[0].Resident("RssAnon") // is in the same file
			stats, statsErr := subjects[0].stats()
			if l.stopAll(); err != nil || statsErr != nil {
				return errors.Join(err, statsErr)
			}
			note(work, subjects[0], resident, anonymous, stats.Number("curr_items"))
		}
	}
	if !l.wants("flash only") {
		return nil
	}

	// What counts is all that the process has grown by, the ledger's mapped pages too, but
	// for the items in DRAM and their share of the index.
	const keys, dram = 10_000_000, 256
	c := l.nhcdWith("nhcd", l.engine, "- {kind: flash, size: 4GiB, path: $DIR/flash}\n")
	subjects, err := l.enter([]contender{c}, room{megabytes: dram, keys: keys + 1_000_000, valueSize: 100})
	if err != nil {
		return err
	}
	s := subjects[0]
	empty, err := s.Resident("VmRSS")
	emptyAnonymous, _ := s.Resident("RssAnon")
	if err := errors.Join(err, s.fill(s.keys.Len())); err != nil {
		return err
	}
	full, err := s.Resident("VmRSS")
	fullAnonymous, _ := s.Resident("RssAnon")
	stats, statsErr := s.stats()
	if err := errors.Join(err, statsErr); err != nil {
		return err
	}
	forDRAM := stats.Number("tier_dram_bytes") + stats.Number("hash_bytes")*stats.Number("tier_dram_items")/stats.Number("curr_items")
	note("flash only", s, full-empty-int64(forDRAM), fullAnonymous-emptyAnonymous-int64(forDRAM), stats.Number("tier_flash_items"))
	return nil
}

// shift has a look-aside client whose values go from 100 B to 10 KB and back, under new keys
// each time. Each phase's keys are three times what the cache holds.
func shift(l *lab, r *report) error {
	const megabytes, small, large = 64, 1_300_000, 20_000
	phases := []struct{ first, keys, size int }{{0, small, 100}, {small, large, 10_000}, {small + large, small, 100}}
	shape := func(key int, _ uint32) load.Shape {
		if key >= small && key < small+large {
			return load.Shape{Size: 10_000}
		}
		return load.Shape{Size: 100}
	}
	run := func(s *subject, phase int) (measurement, error) {
		p := phases[phase]
		random := rand.New(rand.NewPCG(1, 0))
		rank, left := load.Zipf(random, p.keys, 0.9), 0
		o := load.Options{Connections: 16, Depth: 16, Workload: func(time.Duration) (load.Request, bool) {
			left--
			return load.Request{Key: p.first + rank(), Fill: true}, left >= 0
		}}
		left = 4 * p.keys
		warmUp, err := s.measure(o)
		if err != nil {
			return warmUp, err
		}
		left = p.keys
		m, err := s.measure(o)
		m.Refused += warmUp.Refused
		return m, err
	}

	r.add("server\tvalue bytes\thits after the shift\thits of a fresh cache\trefused sets")
	for _, c := range append(l.peers(false), l.nhcdWith("nhcd", l.engine, "")) {
		// The first goes through every phase, and each of the others through one.
		subjects, err := l.enter([]contender{c, c, c}, room{megabytes: megabytes, keys: 2*small + large, valueSize: 10_000})
		if err != nil {
			return err
		}
		for phase, s := range subjects {
			s.keys.Shape = shape
			shifted, err := run(subjects[0], phase)
			if err != nil {
				return err
			}
			if phase == 0 {
				continue
			}
			fresh, err := run(s, phase)
			if err != nil {
				return err
			}
			r.add("%s\t%d\t%.1f%%\t%.1f%%\t%d", c.name, phases[phase].size,
				100*float64(shifted.Hits)/float64(shifted.Gets), 100*float64(fresh.Hits)/float64(fresh.Gets), shifted.Refused)
		}
		l.stopAll()
	}
	return nil
}
