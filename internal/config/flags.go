package config

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strconv"
	"strings"

	"github.com/spf13/pflag"
	"github.com/spf13/viper"
)

// Flags is a parsed command line.
type Flags struct {
	Help, Version bool

	set         *pflag.FlagSet
	asMemcached bool // the program was run under that name

	file, port, socket, memory, user string
	listen                           []string
	verbosity                        int
}

// flagKeys are the flags that simply stand for a YAML key.
var flagKeys = map[string]string{"threads": "threads", "conn-limit": "max_connections", "max-item-size": "max_item_size"}

// ParseFlags reads a command line, the program's name included.
func ParseFlags(args []string) (*Flags, error) {
	set := pflag.NewFlagSet(args[0], pflag.ContinueOnError)
	f := &Flags{set: set, asMemcached: filepath.Base(args[0]) == "memcached"}
	set.SortFlags = false
	set.StringVar(&f.file, "config", "", "read this YAML `file`; NHCD_* variables beat it, and flags beat those")
	set.StringVarP(&f.port, "port", "p", "", "TCP `port` to listen on (default 11211)")
	set.StringSliceVarP(&f.listen, "listen", "l", nil, "`host`[:port] to listen on; repeat it or use commas (default 127.0.0.1)")
	set.StringVarP(&f.socket, "unix-socket", "s", "", "listen on this Unix socket `file` instead of TCP")
	set.StringVarP(&f.memory, "memory-limit", "m", "", "size of the dram tier in `megabytes` (default 64)")
	set.StringP("threads", "t", "", "`number` of event loops (default one per CPU)")
	set.StringP("conn-limit", "c", "", "`number` of connections allowed at once (default 1024)")
	set.StringP("max-item-size", "I", "", "largest item, as a `size` such as 2m (default 1m)")
	set.StringVarP(&f.user, "user", "u", "", "become this `user` once listening (ignored unless root)")
	udpPort := set.StringP("udp-port", "U", "0", "UDP `port`; only 0, which is off")
	set.CountVarP(&f.verbosity, "verbose", "v", "log each connection that opens or closes")
	set.BoolVarP(&f.Help, "help", "h", false, "print this help and exit")
	set.BoolVarP(&f.Version, "version", "V", false, "print the version and exit")

	if err := set.Parse(args[1:]); err != nil {
		return nil, fmt.Errorf("%w; -h lists the flags", err)
	}
	if set.NArg() > 0 {
		return nil, fmt.Errorf("unexpected argument %q; name a configuration file with --config", set.Arg(0))
	}
	if strings.TrimSpace(*udpPort) != "0" {
		return nil, errors.New("-U: UDP is not supported; give 0 or leave the flag out")
	}
	return f, nil
}

// Usage describes the flags.
func (f *Flags) Usage() string { return f.set.FlagUsages() }

// Load builds the configuration from the file, the environment and the flags.
func (f *Flags) Load() (*Config, error) {
	settings := viper.New()
	if f.file != "" {
		yaml, err := os.ReadFile(f.file)
		if err != nil {
			return nil, fmt.Errorf("--config: %w; name a YAML file that this user may read", err)
		}
		if err := readYAML(settings, yaml); err != nil {
			return nil, fmt.Errorf("%s: %w", f.file, err)
		}
	}
	settings.SetEnvPrefix("nhcd")
	settings.SetEnvKeyReplacer(strings.NewReplacer(".", "_"))
	settings.AutomaticEnv()
	for name, key := range flagKeys {
		if flag := f.set.Lookup(name); flag.Changed {
			settings.Set(key, flag.Value.String())
		}
	}

	cfg := defaults()
	if f.asMemcached {
		cfg.Listen[0].Host = ""
	}
	cfg.User, cfg.Verbosity = strings.TrimSpace(f.user), f.verbosity
	if err := cfg.read(settings); err != nil {
		return nil, err
	}
	if err := f.applyMemory(cfg); err != nil {
		return nil, err
	}
	if err := f.applyListen(cfg); err != nil {
		return nil, err
	}
	return cfg, cfg.check()
}

func (f *Flags) applyMemory(cfg *Config) error {
	if !f.set.Changed("memory-limit") {
		return nil
	}
	text := strings.TrimSpace(f.memory)
	if _, err := strconv.Atoi(text); err == nil {
		text += "MiB"
	}
	size, err := ParseSize(text)
	if err != nil || size < minTierSize || size > maxTierSize {
		return fmt.Errorf("-m: %q will not do; give a number of megabytes from 1 to %d", f.memory, maxTierSize>>20)
	}
	cfg.Tiers[0].Size = size
	return nil
}

// applyListen follows memcached: -s turns TCP off, -l replaces the addresses, and
// -p is the port of those that -l gives none.
func (f *Flags) applyListen(cfg *Config) error {
	if f.set.Changed("unix-socket") {
		address, err := parseAddress("unix:"+strings.TrimSpace(f.socket), 0)
		if err != nil {
			return fmt.Errorf("-s: %w", err)
		}
		cfg.Listen = []Address{address}
		return nil
	}
	port := defaultPort
	for _, address := range cfg.Listen {
		if address.Path == "" {
			port = address.Port
			break
		}
	}
	if f.set.Changed("port") {
		var err error
		if port, err = parsePort(f.port); err != nil {
			return fmt.Errorf("-p: %w", err)
		}
		cfg.movePorts(port)
	}
	if len(f.listen) > 0 {
		cfg.Listen = nil
	}
	for _, text := range f.listen {
		address, err := parseAddress(text, port)
		if err != nil {
			return fmt.Errorf("-l: %w", err)
		}
		cfg.Listen = append(cfg.Listen, address)
	}
	return nil
}

// movePorts puts every TCP address on one port, adding one if there is none.
func (cfg *Config) movePorts(port int) {
	moved := false
	for i := range cfg.Listen {
		if cfg.Listen[i].Path == "" {
			cfg.Listen[i].Port, moved = port, true
		}
	}
	if !moved {
		cfg.Listen = append(cfg.Listen, Address{Host: "127.0.0.1", Port: port})
	}
}
