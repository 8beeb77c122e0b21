package config

import (
	"errors"
	"fmt"
	"path/filepath"
	"slices"
	"strings"

	"github.com/spf13/pflag"
)

// A flag is one of memcached's, or one of the few that nhcd adds.
type flag struct {
	short, long string
	argument    string // its name in the help, if it takes one
	key, value  string // the YAML key that it stands for, and its value if there is no argument
	help        string // empty for a tuning flag that has no meaning here
}

// name returns the flag as messages call it.
func (f flag) name() string {
	if f.short == "" {
		return "--" + f.long
	}
	return "-" + f.short
}

var flagTable = []flag{
	{long: "config", argument: "file", help: "read this YAML file; NHCD_* variables beat it, and flags beat those"},
	{long: "check", help: "check the configuration, print what it resolves to, and exit"},
	{long: "erase", argument: "file", help: "give this file or device to nhcd, destroying what it holds, and exit"},
	{long: "warm-from", argument: "host:port", key: "warm_from", help: "copy the items of this memcached or nhcd at a cold start, while serving"},
	{short: "p", long: "port", argument: "port", help: "TCP port (default 11211; 0 is off, -1 any free one)"},
	{short: "U", long: "udp-port", argument: "port", help: "UDP port (default 0, off)"},
	{short: "l", long: "listen", argument: "host", help: "[notls:|btls:|mtls:][proto[NAME]:]host[:port]; repeat it or use commas (default 127.0.0.1)"},
	{short: "s", long: "unix-socket", argument: "file", help: "listen on this Unix socket instead of the network"},
	{short: "a", long: "unix-mask", argument: "mode", help: "permissions of Unix sockets, in octal (default 700)"},
	{short: "b", long: "listen-backlog", argument: "number", help: "connections that may wait to be accepted (default 4096)"},
	{short: "B", long: "protocol", argument: "name", key: "protocol", help: "auto, ascii or binary (default auto)"},
	{short: "m", long: "memory-limit", argument: "megabytes", help: "size of the dram tier (default 64)"},
	{short: "e", long: "memory-file", argument: "file", help: "keep the items in this file, where the next start finds them after a clean stop"},
	{short: "t", long: "threads", argument: "number", key: "threads", help: "event loops (default one per CPU, if the memory allows)"},
	{short: "c", long: "conn-limit", argument: "number", key: "max_connections", help: "connections allowed at once (default 1024)"},
	{short: "I", long: "max-item-size", argument: "size", key: "max_item_size", help: "largest item, such as 2m (default 1m)"},
	{short: "M", long: "disable-evictions", key: "evictions", value: "false", help: "refuse writes when the cache is full"},
	{short: "C", long: "disable-cas", help: "give items no CAS values"},
	{short: "F", long: "disable-flush-all", key: "allow.flush_all", value: "false", help: "refuse flush_all"},
	{short: "X", long: "disable-dumping", key: "allow.dump", value: "false", help: "refuse metadump, mgdump, cachedump, stats detail and stats hotkeys"},
	{short: "W", long: "disable-watch", key: "allow.watch", value: "false", help: "refuse watch"},
	{short: "A", long: "enable-shutdown", key: "allow.shutdown", value: "true", help: "obey shutdown"},
	{short: "Y", long: "auth-file", argument: "file", key: "auth.file", help: "text clients must log in as one of its name:password lines"},
	{short: "S", long: "enable-sasl", help: "binary clients must log in by SASL PLAIN; MEMCACHED_SASL_PWDB or -Y names the file"},
	{short: "Z", long: "enable-ssl", help: "speak TLS on TCP listeners; see the ssl_ options"},
	{short: "D", long: "prefix-delimiter", argument: "character", help: "count commands by the key prefix that this ends, for stats detail"},
	{short: "d", long: "daemon", help: "go into the background once listening"},
	{short: "P", long: "pidfile", argument: "file", help: "write the process id to this file"},
	{short: "u", long: "user", argument: "user", help: "become this user once listening (ignored unless root)"},
	{short: "k", long: "lock-memory", help: "keep memory from being swapped out"},
	{short: "r", long: "enable-coredumps", help: "dump core on a crash"},
	{short: "o", long: "extended", argument: "options", help: "the options below, separated by commas"},
	{short: "v", long: "verbose", help: "keep the log under -d; twice, log each connection that opens or closes"},
	{short: "h", long: "help", help: "print this help and exit"},
	{short: "V", long: "version", help: "print the version and exit"},
	{short: "i", long: "license", help: "list the modules that this program contains, and exit"},

	{short: "f", long: "slab-growth-factor", argument: "factor"},
	{short: "n", long: "slab-min-size", argument: "bytes"},
	{short: "L", long: "enable-largepages"},
	{short: "R", long: "max-reqs-per-event", argument: "number"},
	{short: "N", long: "napi-ids", argument: "number"},
}

// Flags is a parsed command line.
type Flags struct {
	Help, Version, License, Check bool
	Erase                         []string // paths
	AsMemcached                   bool     // the program was run under that name

	given map[string][]string // the arguments of each flag, by its long name
	words []string            // that are neither
}

// ParseFlags reads a command line, the program's name included, as getopt_long does.
func ParseFlags(args []string) (*Flags, error) {
	f := &Flags{given: make(map[string][]string), AsMemcached: filepath.Base(args[0]) == "memcached"}
	set := pflag.NewFlagSet(args[0], pflag.ContinueOnError)
	set.SetNormalizeFunc(func(_ *pflag.FlagSet, name string) pflag.NormalizedName { return pflag.NormalizedName(expand(name)) })
	const noArgument = "\x00"
	for _, known := range flagTable {
		set.FuncP(known.long, known.short, "", func(argument string) error {
			if known.argument == "" && argument != noArgument && known.short != "v" {
				return fmt.Errorf("--%s takes no value", known.long)
			}
			// Charts pass "-m 64" as one word.
			f.given[known.long] = append(f.given[known.long], strings.TrimSpace(argument))
			return nil
		})
		if known.argument == "" {
			set.Lookup(known.long).NoOptDefVal = noArgument
		}
	}
	if err := set.Parse(args[1:]); err != nil {
		var suggestion string
		if unknown := new(pflag.NotExistError); errors.As(err, &unknown) && unknown.GetSpecifiedShortnames() == "" {
			suggestion = suggest(unknown.GetSpecifiedName(), flagTable, "--")
		}
		return nil, fmt.Errorf("%w; %s-h lists the flags", err, suggestion)
	}
	f.words = slices.DeleteFunc(set.Args(), func(arg string) bool { return strings.TrimSpace(arg) == "" })
	f.Help, f.Version, f.License, f.Check = f.has("help"), f.has("version"), f.has("license"), f.has("check")
	if f.Erase = f.given["erase"]; f.has("erase") && len(f.given)+len(f.words) > 1 {
		return nil, errors.New("--erase: starts no server, so give it no other flag")
	}
	return f, nil
}

// expand returns the long flag that a name is, or is short for. memcached's own flags
// come first, so that their abbreviations keep working.
func expand(name string) string {
	var matches []string
	for _, known := range flagTable {
		if known.long == name {
			return name
		}
		if strings.HasPrefix(known.long, strings.ReplaceAll(name, "_", "-")) && known.short != "" && known.short != "D" {
			matches = append(matches, known.long)
		}
	}
	if len(matches) == 1 {
		return matches[0]
	}
	return name
}

// suggest returns a question about the flag that a name may be meant as, or "".
func suggest(name string, table []flag, dashes string) string {
	var names []string
	for _, known := range table {
		names = append(names, known.long)
	}
	if near := nearest(name, names); near != "" {
		return "did you mean " + dashes + near + "? "
	}
	return ""
}

func (f *Flags) has(long string) bool { return len(f.given[long]) > 0 }

// last returns the argument that counts.
func (f *Flags) last(long string) string {
	if all := f.given[long]; len(all) > 0 {
		return all[len(all)-1]
	}
	return ""
}

// Usage describes the flags.
func Usage() string {
	var text strings.Builder
	var tuning []string
	for _, known := range flagTable {
		name := strings.TrimPrefix(fmt.Sprintf("-%s, --%s", known.short, known.long), "-, ")
		if known.argument != "" {
			name += "=" + strings.ToUpper(known.argument)
		}
		if known.help == "" {
			tuning = append(tuning, "-"+known.short)
		} else {
			fmt.Fprintf(&text, "  %-34s%s\n", name, known.help)
		}
	}
	text.WriteString("\nOptions of -o:\n")
	for _, known := range optionTable {
		fmt.Fprintf(&text, "  %-34s%s\n", strings.TrimSuffix(known.long+"="+strings.ToUpper(known.argument), "="), known.help)
	}
	fmt.Fprintf(&text, "\nmemcached's tuning flags (%s) and its other options are accepted, and change nothing.\n", strings.Join(tuning, ", "))
	return text.String()
}
