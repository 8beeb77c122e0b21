package main

import (
	"errors"
	"fmt"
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
