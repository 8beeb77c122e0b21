package config

import (
	"bytes"
	"fmt"
	"path/filepath"
	"regexp"
	"runtime"
	"slices"
	"strings"
	"time"

	"github.com/spf13/viper"

	"nhcd/internal/emulate"
	"nhcd/internal/tier"
)

const (
	minTierSize = 1 << 20
	maxTierSize = 16 << 40 // leaves the index 32 bits of fingerprint
)

// Parse reads a configuration from YAML alone.
func Parse(yaml string) (*Config, error) {
	settings := viper.New()
	if err := readYAML(settings, []byte(yaml)); err != nil {
		return nil, err
	}
	cfg := defaults()
	if err := cfg.read(settings); err != nil {
		return nil, err
	}
	return cfg, cfg.check()
}

func defaults() *Config {
	return &Config{
		Listen:         []Address{{Host: "127.0.0.1", Port: defaultPort}},
		Engine:         Auto,
		MaxConnections: 1024,
		MaxItemSize:    1 << 20,
		Restart:        Warm,
		ClientMemory:   128 << 20,

		Protocol:  AnyProtocol,
		Evictions: true,
		Allow:     Allow{FlushAll: true, Dump: true, Watch: true},
		TLS:       TLS{Verify: VerifyNone, MinVersion: TLS12},

		CAS:             true,
		SocketMode:      0o700,
		Backlog:         4096,
		PrefixDelimiter: ':',
	}
}

func defaultTier() Tier { return Tier{DirectIO: true, WritePolicy: WriteBack, Promotion: Always} }

func defaultNHC() NHC {
	return NHC{
		Scheduler: Adaptive, Target: Throughput,
		LoadAdmit: 1, DataAdmit: true,
		Interval: 25 * time.Millisecond, Step: 0.02, Stability: 0.001, Alpha: 0.05,
	}
}

func readYAML(settings *viper.Viper, yaml []byte) error {
	settings.SetConfigType("yaml")
	if err := settings.ReadConfig(bytes.NewReader(yaml)); err != nil {
		cause := strings.TrimPrefix(err.Error(), "While parsing config: ")
		return fmt.Errorf("%s; correct the YAML", strings.Join(strings.Fields(cause), " "))
	}
	return nil
}

func (cfg *Config) read(settings *viper.Viper) (err error) {
	top := section{settings: settings, err: &err}
	var keys []string
	for _, path := range settings.AllKeys() {
		key, _, _ := strings.Cut(path, ".")
		keys = append(keys, key)
	}
	slices.Sort(keys)
	top.allow(keys, "listen", "admin", "threads", "engine", "max_connections", "max_item_size", "restart", "nhc", "tiers",
		"max_downtime", "client_memory", "protocol", "idle_timeout", "evictions", "allow", "auth", "tls")

	if texts, ok := top.list("listen"); ok {
		cfg.Listen = nil
		for _, text := range texts {
			address, err := parseAddress(text, defaultPort)
			if err != nil {
				top.fail("listen", "%v", err)
			}
			cfg.Listen = append(cfg.Listen, address)
		}
		if len(texts) == 0 {
			top.fail("listen", "there is nowhere to listen; give an address such as 127.0.0.1:%d", defaultPort)
		}
	}
	cfg.readServer(top)
	cfg.readTiers(top, readNHC(top, defaultNHC()))
	return err
}

// readServer reads the keys that flags can stand for.
func (cfg *Config) readServer(top section) {
	top.text("admin", &cfg.Admin)
	top.integer("threads", &cfg.Threads, 0, 1024)
	if cfg.Threads == 0 {
		cfg.Threads = runtime.GOMAXPROCS(0) // follows the affinity mask and the cgroup's limit
	}
	choose(top, "engine", &cfg.Engine, Auto, Uring, Evio)
	top.integer("max_connections", &cfg.MaxConnections, 1, 1<<24)
	maxItemSize := int64(cfg.MaxItemSize)
	top.size("max_item_size", &maxItemSize, 1<<10, 1<<30)
	cfg.MaxItemSize = int(maxItemSize)
	choose(top, "restart", &cfg.Restart, Warm, Cold)
	top.duration("max_downtime", &cfg.MaxDowntime, 0, 100_000*time.Hour)
	top.size("client_memory", &cfg.ClientMemory, 1<<20, 1<<40)
	choose(top, "protocol", &cfg.Protocol, AnyProtocol, ASCII, Binary)
	top.duration("idle_timeout", &cfg.IdleTimeout, 0, 100_000*time.Hour)
	top.boolean("evictions", &cfg.Evictions)

	allow := top.child("allow", "allow", "flush_all", "dump", "watch", "shutdown")
	allow.boolean("flush_all", &cfg.Allow.FlushAll)
	allow.boolean("dump", &cfg.Allow.Dump)
	allow.boolean("watch", &cfg.Allow.Watch)
	allow.boolean("shutdown", &cfg.Allow.Shutdown)
	cfg.readSecurity(top)
}

var schedulers = []Scheduler{Adaptive, Orthus, Fixed, Off}

func readNHC(parent section, n NHC) NHC {
	s := parent.child("nhc", "nhc",
		"scheduler", "target", "load_admit", "data_admit", "interval", "step", "stability", "alpha", "always_admit_data")
	choose(s, "scheduler", &n.Scheduler, schedulers...)
	choose(s, "target", &n.Target, Throughput, AvgLatency, P99Latency)
	s.fraction("load_admit", &n.LoadAdmit, 0)
	s.boolean("data_admit", &n.DataAdmit)
	s.duration("interval", &n.Interval, time.Millisecond, time.Minute)
	s.fraction("step", &n.Step, 0.001)
	s.fraction("stability", &n.Stability, 0)
	s.fraction("alpha", &n.Alpha, 0)
	s.boolean("always_admit_data", &n.AlwaysAdmitData)
	return n
}

func (cfg *Config) readTiers(top section, n NHC) {
	if !top.settings.IsSet("tiers") {
		// memcached's default size. viper looks into lists only where a file put them.
		_ = top.settings.MergeConfigMap(map[string]any{"tiers": []any{map[string]any{"kind": DRAM, "size": "64MiB"}}}) // never fails
	}
	list, _ := top.settings.Get("tiers").([]any)
	if len(list) == 0 || len(list) > tier.Max {
		top.fail("tiers", "list one dram tier, then up to %d of pmem or flash, each starting with a dash", tier.Max-1)
		return
	}
	for t := range list {
		s := top.child(fmt.Sprint("tiers.", t), fmt.Sprintf("tiers[%d]", t),
			"name", "kind", "path", "size", "direct_io", "write_policy", "promotion", "nhc", "emulate")
		next := defaultTier()
		s.text("name", &next.Name)
		choose(s, "kind", &next.Kind, DRAM, PMEM, Flash)
		s.text("path", &next.Path)
		s.size("size", &next.Size, minTierSize, maxTierSize)
		s.boolean("direct_io", &next.DirectIO)
		choose(s, "write_policy", &next.WritePolicy, WriteBack, WriteThrough, WriteAround)
		choose(s, "promotion", &next.Promotion, Always)
		next.NHC, next.Emulate = readNHC(s, n), readProfile(s)
		cfg.checkTier(s, &next)
		cfg.Tiers = append(cfg.Tiers, next)
	}
	cfg.nameTiers()
}

func readProfile(parent section) *emulate.Profile {
	var p emulate.Profile
	s := parent.child("emulate", "emulate", "read_bandwidth", "write_bandwidth", "latency")
	s.bandwidth("read_bandwidth", &p.ReadBandwidth)
	s.bandwidth("write_bandwidth", &p.WriteBandwidth)
	s.duration("latency", &p.Latency, 0, 10*time.Second)
	if p == (emulate.Profile{}) {
		return nil
	}
	return &p
}

var tierName = regexp.MustCompile(`^[A-Za-z0-9_-]{0,64}$`)

// checkTier checks a tier against those above it.
func (cfg *Config) checkTier(s section, next *Tier) {
	first := len(cfg.Tiers) == 0
	switch {
	case next.Kind == "":
		s.fail("kind", "missing; choose from dram, pmem, flash")
	case first && next.Kind != DRAM:
		s.fail("kind", "the first tier must be dram; put one before this")
	case !first && next.Kind == DRAM:
		s.fail("kind", "only the first tier may be dram; choose pmem or flash")
	case next.Size == 0:
		s.fail("size", "missing; give one such as 512MiB")
	case first && next.Path != "":
		s.fail("path", "a dram tier has no file; remove the path")
	case !first && next.Path == "":
		s.fail("path", "missing; name a file or a device")
	case !tierName.MatchString(next.Name):
		s.fail("name", "%q cannot name stats; use up to 64 letters, digits, _ and -", next.Name)
	}
	for t, above := range cfg.Tiers {
		if next.Name != "" && next.Name == above.Name {
			s.fail("name", "tiers[%d] is also called %s; choose another name", t, next.Name)
		}
		if t > 0 && filepath.Clean(next.Path) == filepath.Clean(above.Path) {
			s.fail("path", "tiers[%d] also uses %s; give each tier a file of its own", t, next.Path)
		}
	}
}

// nameTiers calls unnamed tiers by their kind: flash, flash2, and so on.
func (cfg *Config) nameTiers() {
	for t := range cfg.Tiers {
		for n, kind := 1, cfg.Tiers[t].Kind; cfg.Tiers[t].Name == ""; n++ {
			name := strings.TrimSuffix(fmt.Sprint(kind, n), "1")
			if !slices.ContainsFunc(cfg.Tiers, func(other Tier) bool { return other.Name == name }) {
				cfg.Tiers[t].Name = name
			}
		}
	}
}

// check looks at what flags may have changed since read.
func (cfg *Config) check() error {
	if dram := cfg.Tiers[0].Size; int64(cfg.MaxItemSize) > dram/2 {
		return fmt.Errorf("max_item_size: %s is more than half of the dram size, %s; lower it or raise tiers[0].size",
			formatSize(int64(cfg.MaxItemSize)), formatSize(dram))
	}
	return cfg.secureListeners()
}
