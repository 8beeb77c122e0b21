// Package config turns a YAML file, the environment and memcached's flags into a
// checked Config. Every error is one line that names the key and the cure.
package config

import (
	"time"

	"nhcd/internal/emulate"
)

// Config is all that a server needs to know.
type Config struct {
	Listen         []Address
	Admin          string
	Threads        int
	Engine         Engine
	MaxConnections int
	MaxItemSize    int
	Restart        Restart
	Tiers          []Tier // fastest first; the first is dram

	// These come from flags alone.
	User      string
	Verbosity int
}

// A Tier is one level of the hierarchy.
type Tier struct {
	Name     string
	Kind     Kind
	Path     string
	Size     int64
	DirectIO bool
	Emulate  *emulate.Profile

	// These describe the pair of this tier and the next.
	WritePolicy WritePolicy
	Promotion   Promotion
	NHC         NHC
}

// NHC configures the scheduler of a pair of tiers.
type NHC struct {
	Scheduler Scheduler
	Target    Target

	// For the fixed scheduler.
	LoadAdmit float64
	DataAdmit bool

	// For the orthus scheduler.
	Interval        time.Duration // of one measurement
	Step            float64       // by which load_admit moves
	Stability       float64       // the most that a stable hit rate changes in 100 ms
	Alpha           float64       // the share of the hit rate whose loss ends tuning
	AlwaysAdmitData bool
}

// The keys whose value is one of a few words.
type (
	// Engine is a kind of event loop.
	Engine string
	// Restart says whether a start keeps what the tiers hold.
	Restart string
	// Kind is a kind of tier.
	Kind string
	// WritePolicy says what a write to a tier does to the next.
	WritePolicy string
	// Promotion says which items are worth copying up from the next tier.
	Promotion string
	// Scheduler names what sets load_admit and data_admit.
	Scheduler string
	// Target is what a scheduler optimises.
	Target string
)

// The words.
const (
	Auto  Engine = "auto"
	Uring Engine = "uring"
	Evio  Engine = "evio"

	Warm Restart = "warm"
	Cold Restart = "cold"

	DRAM  Kind = "dram"
	PMEM  Kind = "pmem"
	Flash Kind = "flash"

	WriteBack    WritePolicy = "write-back"
	WriteThrough WritePolicy = "write-through"
	WriteAround  WritePolicy = "write-around"

	Always Promotion = "always"

	Adaptive Scheduler = "adaptive"
	Orthus   Scheduler = "orthus"
	Fixed    Scheduler = "fixed"
	Off      Scheduler = "off"

	Throughput Target = "throughput"
	AvgLatency Target = "avg_latency"
	P99Latency Target = "p99_latency"
)
