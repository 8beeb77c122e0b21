package main

import (
	"errors"
	"fmt"
	"runtime"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"nhcd/bench/internal/load"
	"nhcd/internal/item"
	"nhcd/internal/seglog"
	"nhcd/internal/tier"
	"nhcd/memtier"
)

// A stage is work of which one goroutine at a time can do its share.
type stage struct {
	name, unit string
	// copies is how many of it the node has, and perSet how many units a set causes at most.
	copies int
	perSet func(valueSize int) float64
	// measure returns the time of one unit.
	measure func(l *lab, valueSize int) (time.Duration, error)
}

const (
	nodePartitions, journalBlocks = 32, 256
	pageSize, segmentSize         = 64 << 10, 4 << 20
)

func stages() []stage {
	once := func(int) float64 { return 1 }
	per := func(bytes float64) func(int) float64 {
		return func(valueSize int) float64 { return float64(valueSize+60) / bytes }
	}
	return []stage{
		{"CAS counter", "32 values", 1, func(int) float64 { return 1.0 / 32 }, timeSharedCounter},
		{"pool of free pages", "page", 1, per(pageSize), timePagePool},
		{"a log's queues", "segment", 1, per(segmentSize), timeSegments},
		{"a block of a journal", "invalidation", journalBlocks, once, timeSharedCounter},
		{"a partition's evictor and lane", "item", nodePartitions, once, timeEvictor},
	}
}

// ceilings extrapolates to the node of docs/scaling.md, from the time that each serial stage takes in
// this process.
func ceilings(l *lab, r *report) error {
	r.add("stage\tvalue\tns for each\tof\tcopies\tmillion sets/s, extrapolated\tGB/s, extrapolated")
	for _, s := range stages() {
		for _, valueSize := range []int{100, 1000} {
			times := make([]time.Duration, l.rounds)
			for i := range times {
				var err error
				if times[i], err = s.measure(l, valueSize); err != nil {
					return fmt.Errorf("%s: %w", s.name, err)
				}
			}
			slices.Sort(times)
			each := times[len(times)/2]
			sets := float64(s.copies) / (each.Seconds() * s.perSet(valueSize))
			r.add("%s\t%d\t%d\t%s\t%d\t%.1f\t%.1f", s.name, valueSize, each, s.unit, s.copies, sets/1e6, sets*float64(valueSize)/1e9)
		}
	}
	return nil
}

// timeEach repeats a step for a while.
func timeEach(l *lab, step func() error) (time.Duration, error) {
	started, steps := time.Now(), 0
	for ; steps%256 != 0 || time.Since(started) < l.duration/3; steps++ {
		if err := step(); err != nil {
			return 0, err
		}
	}
	return time.Since(started) / time.Duration(steps), nil
}

// timeSharedCounter has two cores take turns, so that the cache line moves for every addition.
func timeSharedCounter(l *lab, _ int) (time.Duration, error) {
	if runtime.NumCPU() < 2 {
		return 0, errors.New("needs two cores")
	}
	var (
		counter atomic.Int64
		other   sync.WaitGroup
	)
	defer other.Wait()
	defer counter.Store(-1)
	other.Go(func() {
		for n := counter.Load(); n >= 0; n = counter.Load() {
			if n%2 == 1 {
				counter.CompareAndSwap(n, n+1)
			}
		}
	})
	both, err := timeEach(l, func() error {
		for n := counter.Add(1); n%2 == 1; {
			n = counter.Load()
		}
		return nil
	})
	return both / 2, err
}

// timePagePool stores and frees an item in an empty tier, which takes a page and gives it back.
func timePagePool(l *lab, _ int) (time.Duration, error) {
	dram, err := memtier.New(256<<20, func([]byte) uint64 { return 0 })
	if err != nil {
		return 0, err
	}
	defer dram.Close()
	return timeEach(l, func() error {
		location, _ := dram.Store(0, []byte("k"), item.Meta{}, nil, tier.Written)
		dram.Free(location)
		return nil
	})
}

// A voidDevice has many small segments, and keeps nothing.
type voidDevice struct{ tier.Device }

func (voidDevice) Geometry() tier.Geometry   { return tier.Geometry{SegmentSize: 128, Segments: 2 << 20} }
func (voidDevice) Seal(int64)                {}
func (voidDevice) Write(int64, []byte) error { return nil }

// timeSegments takes segments of one record each through their whole life, in a full log that has as
// many as one of 8 TiB.
func timeSegments(l *lab, _ int) (time.Duration, error) {
	log, err := seglog.New(voidDevice{}, nil)
	if err != nil {
		return 0, err
	}
	defer log.Close()
	record := make(item.Record, item.Size([]byte("k"), item.Meta{ValueSize: 30}))
	item.PutHead(record, []byte("k"), item.Meta{ValueSize: 30})
	held, locations := make([]uint64, voidDevice{}.Geometry().Segments), []uint64(nil)
	step := func() (err error) {
		if locations, err = log.Append(locations[:0], 0, []seglog.Write{{Hash: 1, Record: record}}, tier.Written, 0); err != nil {
			return err
		}
		log.Commit(locations[0])
		held[log.SegmentOf(locations[0])] = locations[0]
		if n, _, ok := log.Choose(seglog.Limits{Full: 0.85}); ok {
			log.Invalidate(held[n])
			log.Free(n)
			log.EndChoice()
		}
		return nil
	}
	for range held {
		if err := step(); err != nil {
			return 0, err
		}
	}
	return timeEach(l, step)
}

// timeEvictor returns all the CPU time of a set of a new key, over a full flash tier. That of the
// evictor is a part of it.
func timeEvictor(l *lab, valueSize int) (time.Duration, error) {
	keys := 2 << 30 / (valueSize + 60) / 2
	s, err := l.startNHCD(setup{name: "nhcd", keys: keys, valueSize: valueSize, fill: keys / 2,
		yaml: "tiers: [{kind: dram, size: 128MiB}, {kind: flash, size: 256MiB, path: $DIR/flash}]"})
	defer l.stopAll()
	if err != nil {
		return 0, err
	}
	m, err := s.measure(load.Options{Workload: load.Uniform(0, keys, 1), Connections: 8, Depth: 64, Duration: l.duration})
	if err != nil {
		return 0, err
	}
	return time.Duration(m.cpuSeconds() / m.rise("cmd_set") * 1e9), nil
}
