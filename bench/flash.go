package main

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"time"

	"nhcd/bench/internal/load"
)

// extstoreWith has memcached move every item to its file after a second, and never back.
func (l *lab) extstoreWith(threads int, size string, smallest int) contender {
	return l.memcachedWith(fmt.Sprint("extstore, ", threads, " I/O threads"), "-o", fmt.Sprintf(
		"ext_path=$DIR/flash:%s,ext_threads=%d,ext_item_size=%d,ext_item_age=1,ext_recache_rate=0,ext_max_sleep=10000", size, threads, smallest))
}

// fillExtstore stores keys no faster than extstore writes them, as it would evict the rest.
func (s *subject) fillExtstore(keys, step int) error {
	for done := 0; done < keys; {
		end := min(done+step, keys)
		if _, err := s.measure(load.Options{Workload: load.Sweep(done, end, true), Connections: 1, Depth: 128}); err != nil {
			return err
		}
		slack := step
		if end == keys {
			slack = keys / 100
		}
		for deadline := time.Now().Add(time.Minute); ; time.Sleep(50 * time.Millisecond) {
			stats, err := s.stats()
			if err != nil || time.Now().After(deadline) {
				return errors.Join(err, fmt.Errorf("%s does not write its items", s.name))
			}
			if int(stats.Number("extstore_objects_written")) >= end-slack {
				break
			}
		}
		done = end
	}
	return nil
}

// flashReads has 2 GB of 4,000-byte values on flash. nhcd has 64 MiB of DRAM, and promotes
// what it reads as usual. extstore runs with several numbers of threads, of which the best counts.
func flashReads(l *lab, r *report) error {
	const keys = 500_000
	if l.memcached == "" {
		return errors.New("--memcached: name the peer")
	}
	r.add("work\tserver\treads/s\tratio to the best extstore\thits\tfrom flash")
	for _, c := range []struct {
		name    string
		direct  bool
		threads []int
	}{{"from the device", true, []int{8, 32}}, {"from the page cache", false, []int{1, 4}}} {
		if !l.wants(c.name) {
			continue
		}
		var peers []contender
		for _, threads := range c.threads {
			peers = append(peers, l.extstoreWith(threads, "3g", 512))
		}
		subjects, err := l.enter(peers, room{megabytes: 1024, keys: keys, valueSize: 4000})
		for i := 0; i < len(subjects) && err == nil; i++ {
			err = subjects[i].fillExtstore(keys, 80_000)
		}
		if err != nil {
			return err
		}
		lower := fmt.Sprintf("- {kind: flash, size: 3GiB, path: $DIR/flash, direct_io: %v}\n", c.direct)
		ours, err := l.enter([]contender{l.nhcdWith("nhcd", l.engine, lower), l.nhcdWith("nhcd", "auto", lower).contained()}, room{megabytes: 64, keys: keys, valueSize: 4000, fill: keys})
		if err != nil {
			return err
		}

		subjects = append(subjects, ours...)
		var failure error
		all, err := l.compare(c.name, subjects, func(s *subject, seed uint64) load.Options {
			failure = errors.Join(failure, s.syncFlash(c.direct && !slices.Contains(ours, s)))
			return load.Options{Workload: load.Uniform(seed, keys, 0), Connections: 64, Depth: 4, WarmUp: 100 * time.Millisecond}
		})
		if l.stopAll(); err != nil || failure != nil {
			return errors.Join(err, failure)
		}
		for i, s := range subjects {
			m := all[i].typical()
			r.add("%s\t%s\t%.0f\t%.2f\t%.1f%%\t%.1f%%", c.name, s.name, m.Rate(), m.Rate()/max(all[0].rate(), all[1].rate()),
				100*float64(m.Hits)/float64(m.Gets), 100*m.rise("get_extstore")/m.rise("cmd_get"))
		}
	}
	return nil
}

// syncFlash leaves no writes to disturb the reads, and may drop the file from the page cache.
func (s *subject) syncFlash(drop bool) error {
	file, err := os.Open(filepath.Join(s.folder, "flash"))
	if err != nil {
		return err
	}
	defer file.Close()
	if err := file.Sync(); err != nil || !drop {
		return err
	}
	return dropPageCache(file)
}
