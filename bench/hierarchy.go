package main

import (
	"fmt"
	"math/rand/v2"
	"strings"
	"time"

	"nhcd/bench/internal/load"
)

// A device is a row of the paper's Table 1, slowed 50 times so that two cores can
// saturate it.
type device struct {
	name        string
	read, write float64 // MB/s
	latency     time.Duration
}

var (
	dram   = device{"DRAM", 300, 300, 4 * time.Microsecond}
	nvm    = device{"NVM", 136, 46, 15 * time.Microsecond}
	optane = device{"Optane", 50, 46, 500 * time.Microsecond}
	flash  = device{"flash", 60, 40, 4 * time.Millisecond}
)

// profile returns the emulate block of a tier. A nil device is the machine's own.
func (d *device) profile() string {
	if d == nil {
		return "{}"
	}
	return fmt.Sprintf("{read_bandwidth: %gMB/s, write_bandwidth: %gMB/s, latency: %v}", d.read, d.write, d.latency)
}

// A hierarchy's first tier is called "upper", and is of kind dram whatever it emulates.
type hierarchy []device

var (
	dramNVM, nvmOptane, optaneFlash = hierarchy{dram, nvm}, hierarchy{nvm, optane}, hierarchy{optane, flash}

	pairs       = []hierarchy{dramNVM, nvmOptane, optaneFlash}
	hierarchies = []hierarchy{dramNVM, nvmOptane, optaneFlash, {dram, nvm, flash}}

	offAndAdaptive = []string{"off", "adaptive"}
	schedulers     = []string{"off", "adaptive", "orthus"}
)

// The keys below hotKeys fit the upper tier, and the cold ones after them are three times
// as many.
const (
	valueSize = 16_000
	hotKeys   = 2000
	allKeys   = 4 * hotKeys
)

func (h hierarchy) String() string {
	var names []string
	for _, d := range h {
		names = append(names, d.name)
	}
	return strings.Join(names, "+")
}

func (h hierarchy) summedBandwidth() (sum float64) {
	for _, d := range h {
		sum += d.read
	}
	return sum
}

// setup describes a server with every key stored. Each tier's entry may be given more keys.
func (h hierarchy) setup(name, nhc string, tierKeys ...string) setup {
	yaml := nhc + "tiers:\n"
	for t, d := range h {
		switch {
		case t == 0:
			yaml += "- {name: upper, kind: dram, size: 40MiB"
		case t < len(h)-1:
			yaml += "- {kind: pmem, size: 64MiB, path: $DIR/middle"
		default:
			// The page cache keeps the speed of the machine's own disk out of the result.
			yaml += "- {kind: flash, size: 512MiB, path: $DIR/last, direct_io: false"
		}
		if t < len(tierKeys) {
			yaml += ", " + tierKeys[t]
		}
		// The paper's baseline, and what is compared with it, promote every miss that they admit.
		if t < len(h)-1 && nhc != "" && !strings.Contains(nhc, "adaptive") {
			yaml += ", promotion: always"
		}
		yaml += ", emulate: " + d.profile() + "}\n"
	}
	return setup{name: name, yaml: yaml, keys: 1 << 20, valueSize: valueSize, fill: allKeys}
}

// under describes a server for each of some schedulers.
func (h hierarchy) under(schedulers []string, tierKeys ...string) (setups []setup) {
	for _, name := range schedulers {
		setups = append(setups, h.setup(name, nhcBlock(name), tierKeys...))
	}
	return setups
}

// writeThrough keeps every item clean, as all are in the paper's read-only experiments.
const writeThrough = "write_policy: write-through"

// split describes a server with a fixed load_admit for each pair, and only the hot keys.
// They are written through, so that nothing holds the split back.
func (h hierarchy) split(loadAdmits ...float64) setup {
	var tierKeys []string
	for _, share := range loadAdmits {
		tierKeys = append(tierKeys, fmt.Sprintf("%s, nhc: {load_admit: %.3f}", writeThrough, share))
	}
	s := h.setup(fmt.Sprintf("fixed %.3f", loadAdmits), nhcBlock("fixed"), tierKeys...)
	s.fill = hotKeys
	return s
}

func nhcBlock(scheduler string) string { return "nhc: {scheduler: " + scheduler + "}\n" }

// bandwidth converts requests a second to MB/s.
func bandwidth(rate float64) float64 { return rate * valueSize / 1e6 }

// A mix is uniform reads of the hot keys, and of the cold ones in turn, so that each has
// left the upper tier before it is read again.
type mix struct {
	hits   float64 // the share of reads that go to hot keys
	writes float64 // the share of requests
	dirty  float64 // the share of the hot keys that writes go to
}

func (m mix) workload(s *subject, seed uint64) load.Workload {
	random := rand.New(rand.NewPCG(seed, 0))
	return func(time.Duration) (load.Request, bool) {
		switch {
		case random.Float64() < m.writes:
			return load.Request{Key: random.IntN(int(m.dirty * hotKeys)), Set: true}, true
		case random.Float64() < m.hits:
			return load.Request{Key: random.IntN(hotKeys)}, true
		default:
			s.cursor++
			return load.Request{Key: allKeys - 1 - s.cursor%(allKeys-hotKeys)}, true
		}
	}
}

// from is the mix from clients that each wait for their reply.
func (m mix) from(clients int) recipe {
	return func(s *subject, seed uint64) load.Options {
		return load.Options{Workload: m.workload(s, seed), Connections: clients}
	}
}

// at is the mix at a fixed arrival rate, in MB/s.
func (m mix) at(megabytes float64) recipe {
	return func(s *subject, seed uint64) load.Options {
		return load.Options{Workload: m.workload(s, seed), Connections: 256, Rate: megabytes * 1e6 / valueSize}
	}
}
