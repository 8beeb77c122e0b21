// Package config turns a YAML file, the environment and memcached's flags into a
// checked Config. Every error is one line that names the key and the cure.
package config

import (
	"fmt"
	"io/fs"
	"time"

	"nhcd/internal/emulate"
)

// Config is all that a server needs to know.
type Config struct {
	Listen         []Address
	Admin          *Address // nil if there is no admin listener
	Pprof          bool
	LogFormat      LogFormat
	PlainStats     PlainStats
	Threads        int
	Engine         Engine
	MaxConnections int
	MaxItemSize    int
	Restart        Restart
	MaxDowntime    time.Duration // 0 is none
	StopTimeout    time.Duration // the same
	Source         Source
	ClientMemory   int64
	StallLimit     time.Duration // how long a client may sit on memory that others wait for; it has no key
	NHC            NHC           // what tiers inherit
	Tiers          []Tier        // fastest first; the first is dram

	Protocol    Protocol
	IdleTimeout time.Duration // 0 is none
	Evictions   bool
	Allow       Allow
	Auth        Auth
	TLS         TLS

	// These come from the process.
	OwnsProcess                        bool  // the server is all that runs in it
	MemoryLimit                        int64 // of its cgroup; 0 is none
	clientMemoryIsSet, itemsCanPageOut bool

	// These come from flags alone.
	MemoryFile       string // holds DRAM's items, also from a clean stop to the next start
	CAS              bool
	SocketMode       fs.FileMode
	socketAccess     string // the key that sets it, unless -a does
	QueueConnections bool   // those beyond MaxConnections wait, and are not refused
	Backlog          int
	TrackSizes       bool
	CountPrefixes    bool
	PrefixDelimiter  byte
	Verbosity        int
	Process          Process
	Ignored          []string // tuning flags that have no meaning here
	Warnings         []string // about what is allowed, and probably a mistake
}

// Process is how the server's process is to be set up.
type Process struct {
	User, PIDFile                 string
	Daemon, LockMemory, CoreDumps bool
}

// Allow says which of the commands that reach beyond one key clients may use.
type Allow struct{ FlushAll, Dump, Watch, Shutdown bool }

// Auth names the files of those who may connect, by the text protocol and by SASL.
type Auth struct{ File, SASLFile string }

// required reports whether clients must authenticate.
func (a Auth) required() bool { return a != Auth{} }

// TLS is on if it has a Cert.
type TLS struct {
	Cert, Key, CA string // paths
	Verify        Verify
	MinVersion    TLSVersion
	Ciphers       string // in OpenSSL's notation
	SessionCache  bool
}

// A Tier is one level of the hierarchy.
type Tier struct {
	Name       string
	Kind       Kind
	Path       string
	Size       int64   // of all its drives
	Drives     []Drive // in place of Path
	NUMANodes  []int   // the same, for a pmem tier that is memory
	Shrinkable bool    // it takes less than its size if the disk has less, as extstore does
	DirectIO   bool
	Emulate    *emulate.Profile

	// For flash.
	WriteBudget int64         // bytes a day; 0 is none
	MinTTL      time.Duration // an item with no more than this to live is about to expire

	// These describe the pair of this tier and the next.
	WritePolicy WritePolicy
	Promotion   Promotion
	Fussy       FussyCache
	ROI         ReturnOnInvestment
	NHC         NHC
}

// A Drive is a file or a device of a tier.
type Drive struct {
	Path string
	Size int64
	// FormerTier is the name that it had in stats when each ext_path was a tier, if that is not its tier's.
	FormerTier string
}

// AllDrives returns those of a lower tier, however they were given.
func (t *Tier) AllDrives() []Drive {
	if len(t.NUMANodes) > 0 {
		drives := make([]Drive, len(t.NUMANodes))
		for i, node := range t.NUMANodes {
			drives[i].Path = fmt.Sprint("node", node)
		}
		return drives
	}
	if len(t.Drives) == 0 {
		return []Drive{{Path: t.Path, Size: t.Size}}
	}
	return t.Drives
}

// FussyCache configures the fussy promotion policy, in the terms of its paper.
type FussyCache struct {
	FreqThreshold   int // the reads that make an item popular
	AccessThreshold int // the reads from one check of the hit rate to the next
	HRCount         int // how often in a row it may fall, at first
}

// MaxROIPeriods is the most periods that the roi policy can look back on.
const MaxROIPeriods = 8

// ReturnOnInvestment configures the roi promotion policy.
type ReturnOnInvestment struct {
	Period        time.Duration
	Hurdle        float64 // how many times over a period's reads must repay a copy
	Needed, OutOf int     // periods that an item must pass, of the last ones
}

// NHC configures the scheduler of a pair of tiers.
type NHC struct {
	Scheduler Scheduler
	Target    Target

	// For the fixed scheduler.
	LoadAdmit, WriteAdmit float64
	DataAdmit             bool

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
	// LogFormat is how log lines are written.
	LogFormat string
	// PlainStats says which rows stats has without a group.
	PlainStats string
	// Protocol is what a listener speaks.
	Protocol string
	// Verify says whether clients show certificates.
	Verify string
	// TLSVersion is a version of TLS.
	TLSVersion string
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
	Epoll Engine = "epoll"
	Evio  Engine = "evio"

	Text LogFormat = "text"
	JSON LogFormat = "json"

	AllRows       PlainStats = "full"
	MemcachedRows PlainStats = "memcached"

	AnyProtocol Protocol = "auto"
	ASCII       Protocol = "ascii"
	Binary      Protocol = "binary"

	VerifyNone    Verify = "none"
	VerifyRequest Verify = "request"
	VerifyRequire Verify = "require"

	TLS10 TLSVersion = "tlsv1.0"
	TLS11 TLSVersion = "tlsv1.1"
	TLS12 TLSVersion = "tlsv1.2"
	TLS13 TLSVersion = "tlsv1.3"

	Warm Restart = "warm"
	Cold Restart = "cold"

	DRAM  Kind = "dram"
	PMEM  Kind = "pmem"
	Flash Kind = "flash"

	WriteBack    WritePolicy = "write-back"
	WriteThrough WritePolicy = "write-through"
	WriteAround  WritePolicy = "write-around"

	Gainful Promotion = "adaptive"
	Always  Promotion = "always"
	Fussy   Promotion = "fussy"
	ROI     Promotion = "roi"

	Adaptive Scheduler = "adaptive"
	Orthus   Scheduler = "orthus"
	Fixed    Scheduler = "fixed"
	Off      Scheduler = "off"

	Throughput Target = "throughput"
	AvgLatency Target = "avg_latency"
	P99Latency Target = "p99_latency"
)
