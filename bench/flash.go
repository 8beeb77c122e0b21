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

// A flashLoad is random reads of 2 GB of values.
type flashLoad struct {
	name             string
	valueSize, depth int
	direct           bool
	threads          []int // of extstore, of which the best counts
}

const flashLoadBytes = 2_000_000_000

// flashReads gives nhcd 64 MiB of DRAM, where it promotes what it reads as usual.
func flashReads(l *lab, r *report) error {
	if l.memcached == "" {
		return errors.New("--memcached: name the peer")
	}
	r.add("work\tserver\treads/s\tratio to the best extstore\tserver CPU\thits\tfrom flash")
	for _, f := range []flashLoad{
		{"4 KB from the device", 4000, 4, true, []int{8, 32}},
		{"4 KB from the page cache", 4000, 4, false, []int{1, 4}},
		{"256 KB from the device", 256_000, 1, true, []int{8, 32}},
	} {
		if l.wants(f.name) {
			if err := l.readFlash(f, r); err != nil {
				return err
			}
		}
	}
	return nil
}

func (l *lab) readFlash(f flashLoad, r *report) error {
	defer l.stopAll()
	keys := flashLoadBytes / f.valueSize
	var peers []contender
	for _, threads := range f.threads {
		peers = append(peers, l.extstoreWith(threads, "3g", 512))
	}
	subjects, err := l.enter(peers, room{megabytes: 1024, keys: keys, valueSize: f.valueSize})
	for i := 0; i < len(subjects) && err == nil; i++ {
		err = subjects[i].fillExtstore(keys, keys/6)
	}
	if err != nil {
		return err
	}
	lower := fmt.Sprintf("- {kind: flash, size: 3GiB, path: $DIR/flash, direct_io: %v}\n", f.direct)
	ours, err := l.enter([]contender{l.nhcdWith("nhcd", l.engine, lower), l.nhcdWith("nhcd", "auto", lower).contained()},
		room{megabytes: 64, keys: keys, valueSize: f.valueSize, fill: keys})
	if err != nil {
		return err
	}

	subjects = append(subjects, ours...)
	var failure error
	all, err := l.compare(f.name, subjects, func(s *subject, seed uint64) load.Options {
		failure = errors.Join(failure, s.syncFlash(f.direct && !slices.Contains(ours, s)))
		return load.Options{Workload: load.Uniform(seed, keys, 0), Connections: 64, Depth: f.depth, WarmUp: 100 * time.Millisecond}
	})
	if err != nil || failure != nil {
		return errors.Join(err, failure)
	}
	best := max(all[0].rate(), all[1].rate())
	for i, s := range subjects {
		m := all[i].typical()
		r.add("%s\t%s\t%.0f\t%.2f\t%.0f%%\t%.1f%%\t%.1f%%", f.name, s.name, m.Rate(), m.Rate()/best, 100*m.cpuSeconds()/m.Elapsed.Seconds(),
			100*float64(m.Hits)/float64(m.Gets), 100*m.rise("get_extstore")/m.rise("cmd_get"))
	}
	if l.fio == "" {
		return nil
	}
	// fio comes last, as a disk may be slower for a while after it.
	rates := make([]float64, l.rounds)
	for i := range rates {
		if rates[i], err = ours[0].fioRate(flashLoadBytes*9/10, (f.valueSize+4095)&^4095, 64*f.depth, f.direct); err != nil {
			return err
		}
	}
	rate := medianOf(rates, func(rate float64) float64 { return rate })
	r.add("%s\tfio\t%.0f\t%.2f\t\t\t", f.name, rate, rate/best)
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
