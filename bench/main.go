// Command bench runs experiments against the real server, through its socket, and
// checks every value that it reads. Run it without arguments for the list.
package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/signal"
	"slices"
	"syscall"

	"github.com/spf13/pflag"
)

type experiment struct {
	name, about string
	run         func(*lab, *report) error
}

var standalone = []experiment{
	{"demo", "a load that rises and falls on emulated devices, to watch on the live page", demo},
	{"speed", "requests a second on one pinned thread, beside --memcached and --pogocache", speed},
	{"tail", "p99 and p99.9 at half of the top rate of --memcached", tail},
	{"fair", "one client's slowest get while others flood its event loop, beside --memcached", fair},
	{"pauses", "the slowest request during a flush, mass expiry, growth of the index, damage and a shrinking of DRAM", pauses},
	{"flash", "random reads from flash, beside the extstore of --memcached, and --fio", flashReads},
	{"memory", "resident bytes per item, beside --memcached and --pogocache", memory},
	{"burst", "a full-speed burst of six times DRAM and PMEM, read back", burst},
	{"simulate", "eviction policies on synthetic loads and any --traces, with no server", simulated},
	{"replay", "misses on the same loads, beside --memcached", replay},
	{"shift", "misses after a change of load, against a fresh cache", shift},
	{"curves", "misses on the --traces by the size of the cache, beside --memcached", curves},
	{"warm", "a cold start that copies --memcached, and another nhcd", warm},
	{"forecast", "stats curve on the --traces, against real runs at its sizes", forecast},
	{"tiers", "misses of three tiers on the --traces, against as much DRAM", tiered},
	{"recovery", "starts after kill -9, with up to 30 million items, beside --released", recovery},
	{"stops", "clean stops of 1 GiB of DRAM, beside --released", stops},
	{"touches", "commands that need no value, on items in flash, beside --released", touches},
	{"terabyte", "starts and memory with a sparse loop device of 8 TiB; needs root", terabyte},
	{"ceilings", "the time of each stage that is serial, and the sets a second that follow (extrapolated)", ceilings},
	{"soak", "20 minutes of mixed sizes and lifetimes on full tiers", soak},
	{"scan", "promotions in a scan of cold keys, and how soon a new hot set is promoted", scan},
	{"choosy", "latency of the promotion policies on skewed and one-time reads (emulated)", choosy},
	{"fussy", "the FussyCache paper's mixes and devices, and any --traces (emulated)", fussy},
	{"rewrites", "flash bytes written when a tenth of the keys take most writes", rewrites},
	{"budget", "flash writes under a write budget, and which items it keeps", budget},
	{"wear", "write amplification of a flash tier, from half full to overflowing", amplification},
	{"neighbours", "flash reads per I/O, for neighbouring records and for one record", neighbours},
	{"harmless", "real tiers that are not overloaded, with and without NHC", harmless},
	{"throttled", "two flash tiers on loop devices that the kernel throttles; needs root", withThrottle(throttled)},
	{"drives", "one tier of several such devices, against their summed bandwidth; needs root", withThrottle(drives)},
	{"writes", "overloads with sets on two such tiers, against the best fixed splits; needs root", withThrottle(writes)},
	{"mirrors", "the time and bytes from a first overload to the full gain; needs root", withThrottle(mirrors)},
}

// paper is what the name "paper" runs.
var paper = []experiment{
	{"model", "caching and splitting, beside the model of section 3.1", model},
	{"overload", "128 and 256 clients, against the devices' summed bandwidth", overload},
	{"orthus", "the paper's own algorithm, with its interval slowed as the devices are", orthusAtScale},
	{"sweep", "1 to 256 clients, against the best fixed split", sweep},
	{"light", "latency at 30% of the upper tier's bandwidth", light},
	{"loads", "offered loads of 0.5 to 2 times the upper tier's bandwidth", loads},
	{"policies", "the write policies, with 20% and 80% dirty reads", policies},
	{"targets", "the three target metrics", targets},
	{"ycsb", "YCSB A, B, C, D and F", ycsb},
	{"daily", "two days of a ZippyDB-like load", daily},
	{"steps", "steps up and down in load", steps},
	{"move", "a sudden move of the hot set", move},
	{"drift", "a slowly drifting hot set", drift},
	{"baselines", "a changing write ratio, against SIB and LBICA", baselines},
}

func main() {
	if err := run(os.Args[1:]); err != nil {
		fmt.Fprintln(os.Stderr, "bench:", err)
		os.Exit(1)
	}
}

func run(args []string) error {
	var o options
	flags := pflag.NewFlagSet("bench", pflag.ExitOnError)
	o.define(flags)
	flags.Usage = func() {
		fmt.Println("Usage: go run ./bench [flags] EXPERIMENT...\n\nExperiments:")
		list(standalone)
		fmt.Printf("  %-10s %s\n", "paper", "all of the following, on emulated devices")
		list(paper)
		fmt.Print("\nFlags:\n", flags.FlagUsages())
	}
	if err := flags.Parse(args); err != nil || flags.NArg() == 0 {
		flags.Usage()
		return err
	}
	o.applyQuick(flags)
	chosen, err := choose(flags.Args())
	if err != nil {
		return err
	}

	ctx, stop := signal.NotifyContext(context.Background(), syscall.SIGINT, syscall.SIGTERM)
	defer stop()
	l, err := openLab(ctx, o)
	if err != nil {
		return err
	}
	for i := 0; i < len(chosen) && err == nil; i++ {
		e, r := chosen[i], new(report)
		fmt.Printf("\n[%d/%d] %s: %s\n", i+1, len(chosen), e.name, e.about)
		err = e.run(l, r)
		if l.stopAll(); err == nil {
			err = r.publish(o.out, e.name)
		}
	}
	return errors.Join(err, l.close())
}

func list(experiments []experiment) {
	for _, e := range experiments {
		fmt.Printf("  %-10s %s\n", e.name, e.about)
	}
}

func choose(names []string) (chosen []experiment, err error) {
	all := slices.Concat(standalone, paper)
	for _, name := range names {
		switch i := slices.IndexFunc(all, func(e experiment) bool { return e.name == name }); {
		case name == "paper":
			chosen = append(chosen, paper...)
		case i < 0:
			return nil, fmt.Errorf("there is no experiment %q; run without arguments for the list", name)
		default:
			chosen = append(chosen, all[i])
		}
	}
	return chosen, nil
}
