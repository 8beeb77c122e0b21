package config

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"os"
	"slices"
	"strconv"
	"strings"

	"github.com/spf13/viper"
)

// Load builds the configuration from the file, the environment and the flags.
func (f *Flags) Load() (*Config, error) {
	cfg, top := defaults(), newReading(viper.New())
	if file := f.last("config"); f.has("config") {
		yaml, err := os.ReadFile(file)
		if err != nil {
			return nil, fmt.Errorf("--config: %w; name a YAML file that this user may read", err)
		}
		if err := top.readYAML(yaml); err != nil {
			return nil, fmt.Errorf("%s: %w", file, err)
		}
		if len(top.inFile) == 0 {
			cfg.warn("%s sets nothing, so every key has its default", file)
		}
	}
	if f.AsMemcached {
		cfg.Listen[0].Host, cfg.PlainStats = "", MemcachedRows
	}
	if !f.has("config") && !f.has("memory-file") {
		cfg.Restart = Cold // as memcached's is
	}
	top.fromEnv, cfg.MemoryLimit = true, memoryLimit()
	cfg.readKeys(top)
	if err := top.finish(); err != nil {
		return nil, err
	}
	if err := cfg.checkVariables(&top.top, f.has("config")); err != nil {
		return nil, err
	}
	flags := *f // a reload starts from the same flags
	flags.given = maps.Clone(f.given)
	o := overlay{Flags: &flags, cfg: cfg, keys: newReading(viper.New())}
	o.keys.flags = make(map[string]string)
	for _, step := range []func() error{o.checkWords, o.checkArguments, o.cutNumbers, o.mendSlips, o.applyKeys, o.applyNumbers, o.applyRest, o.applyListen} {
		if err := step(); err != nil {
			return nil, err
		}
	}
	given := origins{top.inFile, true, o.keys.flags}
	if err := cfg.settle(&top.top, given); err != nil {
		return nil, err
	}
	o.warnOfUnusedFlags()
	o.warnOfLostMTLS(given)
	return cfg, nil
}

// An overlay lays the flags over what the file and the environment have said.
type overlay struct {
	*Flags
	cfg  *Config
	keys section // the flags that stand for YAML keys, to be read as those are
}

func (o *overlay) set(known flag, name, argument string) {
	if known.key != "" {
		o.keys.settings.Set(known.key, cmp.Or(known.value, argument))
		o.keys.flags[known.key] = name
	}
}

func (o *overlay) applyKeys() error {
	for _, known := range flagTable {
		switch {
		case !o.has(known.long):
		case known.help == "":
			o.cfg.Ignored = append(o.cfg.Ignored, known.name())
		default:
			o.set(known, known.name(), o.last(known.long))
		}
	}
	for _, option := range split(o.given["extended"], ",") {
		if err := o.applyOption(option); err != nil {
			return err
		}
	}
	o.cfg.readServer(o.keys)
	return o.keys.err
}

// split returns the parts of a repeated flag's arguments.
func split(arguments []string, separators string) (parts []string) {
	for _, argument := range arguments {
		for _, part := range strings.FieldsFunc(argument, func(r rune) bool { return strings.ContainsRune(separators, r) }) {
			if part = strings.TrimSpace(part); part != "" {
				parts = append(parts, part)
			}
		}
	}
	return parts
}

func (o *overlay) applyNumbers() error {
	if text := o.last("memory-limit"); o.has("memory-limit") {
		if _, err := strconv.Atoi(text); err == nil {
			text += "MiB"
		}
		size, err := parseBinarySize(text)
		if err != nil || size < minTierSize || size > maxTierSize {
			return fmt.Errorf("-m: %q will not do; give a number of megabytes from 1 to %d", o.last("memory-limit"), maxTierSize>>20)
		}
		o.cfg.Tiers[0].Size = size
	}
	if text := o.last("unix-mask"); o.has("unix-mask") {
		mode, err := strconv.ParseUint(text, 8, 9)
		if o.cfg.SocketMode = fs.FileMode(mode); err != nil {
			return fmt.Errorf("-a: %q will not do; give permissions in octal, such as 770", text)
		}
	}
	if text := o.last("listen-backlog"); o.has("listen-backlog") {
		backlog, err := strconv.ParseInt(text, 10, 32) // the system takes a negative one for its most
		if o.cfg.Backlog = int(backlog); err != nil {
			return fmt.Errorf("-b: %q will not do; give a number of connections", text)
		}
	}
	if n, err := strconv.Atoi(o.last("threads")); err == nil && n == 0 {
		return errors.New("-t: 0 will not do; give 1 or more, or leave it out for one per CPU")
	}
	return nil
}

func (o *overlay) applyRest() error {
	cfg := o.cfg
	cfg.CAS, cfg.Verbosity, cfg.MemoryFile = !o.has("disable-cas"), len(o.given["verbose"]), o.last("memory-file")
	cfg.Process = Process{
		User: o.last("user"), PIDFile: o.last("pidfile"),
		Daemon: o.has("daemon"), LockMemory: o.has("lock-memory"), CoreDumps: o.has("enable-coredumps"),
	}
	if delimiter := o.last("prefix-delimiter"); delimiter != "" {
		cfg.CountPrefixes, cfg.PrefixDelimiter = true, delimiter[0]
	}
	if o.has("enable-sasl") {
		cfg.Auth.SASLFile = cmp.Or(os.Getenv("MEMCACHED_SASL_PWDB"), cfg.Auth.SASLFile, cfg.Auth.File)
		o.keys.flags["auth.sasl_file"] = "-S"
	}
	switch {
	case o.has("enable-sasl") && cfg.Auth.SASLFile == "":
		return errors.New("-S: there is no list of users, and nhcd cannot read a sasldb; set MEMCACHED_SASL_PWDB to a file of name:password lines")
	case o.has("enable-ssl") && cfg.TLS.Cert == "":
		return errors.New("-Z: there is no certificate; add -o ssl_chain_cert=FILE")
	case o.has("memory-file") && cfg.MemoryFile == "":
		return errors.New("-e: is empty; name a file, or leave it out")
	}
	return nil
}

// applyListen follows memcached: -s turns the network off, -l replaces the addresses,
// -p is the port of those that -l gives none, and -U adds UDP to each.
func (o *overlay) applyListen() error {
	cfg := o.cfg
	if o.has("unix-socket") {
		address, err := parseBareAddress("unix:"+o.last("unix-socket"), 0)
		if err != nil {
			return fmt.Errorf("-s: %w", err)
		}
		cfg.Listen = []Address{address}
		return nil
	}
	udpPort, udp, err := o.port("udp-port", "-U")
	if err != nil {
		return err
	}
	port, tcp, err := o.port("port", "-p")
	switch first := slices.IndexFunc(cfg.Listen, Address.isTCP); {
	case err != nil:
		return err
	case o.has("port"):
		cfg.movePorts(port)
	case udp && !o.has("config"):
		port = udpPort
		cfg.movePorts(port)
	case first >= 0:
		port = cfg.Listen[first].Port
	default:
		port = defaultPort
	}

	if hosts := split(o.given["listen"], ",;"); len(hosts) > 0 {
		cfg.Listen = make([]Address, len(hosts))
		for i, host := range hosts {
			if cfg.Listen[i], err = parseAddress(host, port); err != nil {
				return fmt.Errorf("-l: %w", err)
			}
		}
	}
	if o.has("udp-port") {
		cfg.Listen = slices.DeleteFunc(cfg.Listen, func(a Address) bool { return a.UDP })
	}
	for _, a := range cfg.Listen {
		if udp && a.isTCP() && a.security != "mtls" {
			if a.UDP, a.security = true, ""; a.Port == port {
				a.Port = udpPort
			}
			cfg.Listen = append(cfg.Listen, a)
		}
	}
	if o.has("port") && !tcp {
		cfg.Listen = slices.DeleteFunc(cfg.Listen, Address.isTCP)
	}
	return nil
}

// port reads a port in memcached's way: 0 is off, and -1 is any free one.
func (o *overlay) port(long, name string) (port int, on bool, err error) {
	if !o.has(long) || o.last(long) == "-1" {
		return 0, o.has(long), nil
	}
	if port, err = parsePort(o.last(long)); err != nil {
		return 0, false, fmt.Errorf("%s: %w", name, err)
	}
	return port, port != 0, nil
}

// movePorts puts every TCP address on one port, adding one if there is none.
func (cfg *Config) movePorts(port int) {
	if !slices.ContainsFunc(cfg.Listen, Address.isTCP) {
		cfg.Listen = append(cfg.Listen, Address{Host: "127.0.0.1"})
	}
	for i := range cfg.Listen {
		if cfg.Listen[i].isTCP() {
			cfg.Listen[i].Port = port
		}
	}
}
