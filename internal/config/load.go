package config

import (
	"bytes"
	"fmt"
	"runtime"
	"slices"
	"strings"
	"time"

	"github.com/spf13/viper"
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

// check looks at what flags may have changed since read.
func (cfg *Config) check() error {
	if dram := cfg.Tiers[0].Size; int64(cfg.MaxItemSize) > dram/2 {
		return fmt.Errorf("max_item_size: %s is more than half of the dram size, %s; lower it or raise tiers[0].size",
			formatSize(int64(cfg.MaxItemSize)), formatSize(dram))
	}
	return cfg.secureListeners()
}
