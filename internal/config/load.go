package config

import (
	"fmt"
	"io/fs"
	"runtime"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/spf13/viper"
)

// cpus follows the affinity mask and the cgroup's limit. It is read before the server
// changes GOMAXPROCS.
var cpus = runtime.GOMAXPROCS(0)

// Parse reads a configuration from YAML alone.
func Parse(yaml string) (*Config, error) {
	cfg, top := defaults(), newReading(viper.New())
	if err := top.readYAML([]byte(yaml)); err != nil {
		return nil, err
	}
	cfg.readKeys(top)
	if err := top.finish(); err != nil {
		return nil, err
	}
	return cfg, cfg.settle(&top.top, top.origins)
}

func defaults() *Config {
	return &Config{
		Listen:         []Address{{Host: "127.0.0.1", Port: defaultPort}},
		LogFormat:      Text,
		PlainStats:     AllRows,
		NHC:            defaultNHC(),
		Engine:         Auto,
		MaxConnections: 1024,
		MaxItemSize:    1 << 20,
		Restart:        Warm,
		ClientMemory:   usualClientMemory,
		StallLimit:     2 * time.Second,

		Protocol:  AnyProtocol,
		Evictions: true,
		Allow:     Allow{FlushAll: true, Dump: true, Watch: true},
		TLS:       TLS{Verify: VerifyNone, MinVersion: TLS12},

		CAS:             true,
		socketAccess:    "user",
		Backlog:         4096,
		PrefixDelimiter: ':',
	}
}

func (cfg *Config) readKeys(top section) {
	cfg.readListen(top)
	cfg.readAdmin(top)
	cfg.readServer(top)
	cfg.NHC.read(top.when(false)) // each tier shows its own
	cfg.readTiers(top)
}

func (cfg *Config) readListen(top section) {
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
	var quoted []string
	for _, address := range cfg.Listen {
		quoted = append(quoted, strconv.Quote(address.withPrefixes(cfg.Protocol)))
	}
	top.note("listen", "["+strings.Join(quoted, ", ")+"]")

	hasSocket := slices.ContainsFunc(cfg.Listen, func(a Address) bool { return a.Path != "" })
	choose(top.needs(hasSocket, "no listener is a Unix socket"), "socket_access", &cfg.socketAccess, "user", "group", "all")
	cfg.SocketMode = map[string]fs.FileMode{"user": 0o700, "group": 0o770, "all": 0o777}[cfg.socketAccess]
}

func (cfg *Config) readAdmin(top section) {
	if text, ok := top.scalar("admin"); ok && !isNone(text) {
		address, err := parseBareAddress(strings.TrimSuffix(strings.TrimPrefix(text, "http://"), "/"), defaultAdminPort)
		if cfg.Admin = &address; err != nil || address.Path != "" || isOn(text) {
			top.fail("admin", "%q is not an address; write host:port, such as 127.0.0.1:%d, or off", text, defaultAdminPort)
		}
	}
	if cfg.Admin == nil {
		top.note("admin", "off")
	} else {
		top.note("admin", strconv.Quote(cfg.Admin.String()))
	}
	top.needs(cfg.Admin != nil, "admin is off").boolean("pprof", &cfg.Pprof)
	choose(top, "log_format", &cfg.LogFormat, Text, JSON)
	choose(top, "plain_stats", &cfg.PlainStats, AllRows, MemcachedRows)
}

// readServer reads the keys that flags can stand for.
func (cfg *Config) readServer(top section) {
	top.integer("threads", &cfg.Threads, 0, 1024)
	choose(top, "engine", &cfg.Engine, Auto, Uring, Epoll, Evio)
	top.integer("max_connections", &cfg.MaxConnections, 1, 1<<24)
	maxItemSize := int64(cfg.MaxItemSize)
	top.size("max_item_size", &maxItemSize, 1<<10, 1<<30)
	cfg.MaxItemSize = int(maxItemSize)
	cfg.readRestart(top)
	cfg.readClientMemory(top)
	spoken := cfg.Protocol == AnyProtocol || slices.ContainsFunc(cfg.Listen, func(a Address) bool { return a.Protocol == cfg.Protocol })
	choose(top.needs(spoken, "every listener names a protocol of its own"), "protocol", &cfg.Protocol, AnyProtocol, ASCII, Binary)
	top.duration("idle_timeout", &cfg.IdleTimeout, 0, 100_000*time.Hour)
	top.boolean("evictions", &cfg.Evictions)

	allow := top.child("allow")
	allow.boolean("flush_all", &cfg.Allow.FlushAll)
	allow.boolean("dump", &cfg.Allow.Dump)
	allow.boolean("watch", &cfg.Allow.Watch)
	allow.boolean("shutdown", &cfg.Allow.Shutdown)
	cfg.readSecurity(top)
	cfg.readSource(top)
}

func (cfg *Config) readRestart(top section) {
	const nothingKept = "only a tier below dram, or the file of -e, keeps items over a restart"
	keeps := len(cfg.Tiers) > 1 || cfg.MemoryFile != ""
	choose(top.needs(keeps || cfg.Restart == Cold, nothingKept), "restart", &cfg.Restart, Warm, Cold)
	saving := top
	if cfg.StopTimeout > 0 {
		saving = top.needs(cfg.Restart == Warm, "restart is cold").needs(len(cfg.Tiers) > 1 && cfg.MemoryFile == "", "a stop copies DRAM only to a tier below, and not with -e")
	}
	saving.duration("stop_timeout", &cfg.StopTimeout, 0, 100_000*time.Hour)
	if cfg.MaxDowntime > 0 {
		top = top.needs(cfg.Restart == Warm, "restart is cold").needs(keeps, nothingKept)
	}
	top.duration("max_downtime", &cfg.MaxDowntime, 0, 100_000*time.Hour)
}

// settle judges the configuration once nothing more will change it.
func (cfg *Config) settle(top *entry, given origins) error {
	if err := cfg.checkEmpty(top, given); err != nil {
		return err
	}
	if err := cfg.check(); err != nil {
		return err
	}
	cfg.fitMemory()
	cfg.warnOfUnusedKeys(given)
	cfg.warnOfAmbiguousNames()
	return nil
}

func (cfg *Config) warn(format string, args ...any) {
	cfg.Warnings = append(cfg.Warnings, fmt.Sprintf(format, args...))
}

// check looks at what flags may have changed since read.
func (cfg *Config) check() error {
	if dram := cfg.Tiers[0].Size; int64(cfg.MaxItemSize) > dram/2 {
		return fmt.Errorf("max_item_size: %s is more than half of the dram size, %s; lower it or raise tiers[0].size",
			formatSize(int64(cfg.MaxItemSize)), formatSize(dram))
	}
	if admin := cfg.Admin; admin != nil && admin.Port != 0 && slices.ContainsFunc(cfg.Listen, admin.collides) {
		return fmt.Errorf("admin: clients are served on %s; choose another port, such as %d", admin, defaultAdminPort)
	}
	return cfg.secureListeners()
}
