package main

import (
	"cmp"
	"errors"
	"fmt"
	"os"
	"syscall"
	"time"

	"nhcd/bench/internal/load"
)

// terabyte gives a server a sparse loop device of 8 TiB, and stores 1.6 GB.
func terabyte(l *lab, r *report) (err error) {
	const size, dram, keys, valueSize = 8 << 40, 256 << 20, 400_000, 4000
	if os.Geteuid() != 0 {
		return errors.New("terabyte: needs root, to make a loop device")
	}
	device, err := attachLoop(l.folder, size)
	if err != nil {
		return fmt.Errorf("terabyte: %w", err)
	}
	defer func() {
		l.stopAll()
		err = errors.Join(err, device.Close())
	}()
	started := time.Now()
	s, err := l.startNHCD(setup{name: "nhcd", keys: keys, valueSize: valueSize,
		yaml: fmt.Sprintf("tiers: [{kind: dram, size: %d}, {kind: flash, size: %d, path: %s}]", dram, size, device.Name())})
	if err != nil {
		return err
	}
	r.add("start\tseconds\titems\tstats ms\tanonymous memory and page tables, MiB over the dram size")
	row := func(name string, took time.Duration) error {
		_, err := s.measure(load.Options{Workload: load.Uniform(0, keys, 0.1), Connections: 8, Depth: 16, Duration: 2 * l.duration})
		asked := time.Now()
		stats, unanswered := s.stats()
		answered := time.Since(asked)
		anonymous, unknown := s.Resident("RssAnon")
		tables, _ := s.Resident("VmPTE") // is as known
		r.add("%s\t%.2f\t%s\t%.1f\t%d", name, took.Seconds(), stats["curr_items"], answered.Seconds()*1e3, (anonymous+tables-dram)>>20)
		return errors.Join(err, unanswered, unknown)
	}
	took := time.Since(started)
	if err := cmp.Or(s.fill(keys), row("blank", took)); err != nil {
		return err
	}
	for _, signal := range []syscall.Signal{syscall.SIGTERM, syscall.SIGKILL} {
		round, err := s.restart(l.nhcd, signal, nil)
		if err == nil {
			err = row(signal.String(), round.loaded)
		}
		if err != nil {
			return err
		}
	}
	return nil
}
