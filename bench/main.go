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
	run         func(*lab) error
}

var experiments = []experiment{
	{"speed", "requests a second on one pinned thread, beside --memcached", speed},
	{"burst", "a full-speed burst of six times DRAM and PMEM, read back", burst},
	{"replay", "hit ratios on the traces in --traces, beside --memcached", replay},
	{"shed", "an overloaded emulated DRAM tier over emulated NVM, by scheduler", shed},
}

func main() {
	if err := run(); err != nil {
		fmt.Fprintln(os.Stderr, "bench:", err)
		os.Exit(1)
	}
}

func run() error {
	var o options
	flags := pflag.NewFlagSet("bench", pflag.ExitOnError)
	o.define(flags)
	flags.Usage = func() {
		fmt.Println("Usage: go run ./bench [flags] EXPERIMENT...\n\nExperiments:")
		for _, e := range experiments {
			fmt.Printf("  %-10s %s\n", e.name, e.about)
		}
		fmt.Print("\nFlags:\n", flags.FlagUsages())
	}
	if err := flags.Parse(os.Args[1:]); err != nil || flags.NArg() == 0 {
		flags.Usage()
		return err
	}
	var chosen []experiment
	for _, name := range flags.Args() {
		i := slices.IndexFunc(experiments, func(e experiment) bool { return e.name == name })
		if i < 0 {
			return fmt.Errorf("there is no experiment %q; run without arguments for the list", name)
		}
		chosen = append(chosen, experiments[i])
	}

	ctx, stop := signal.NotifyContext(context.Background(), syscall.SIGINT, syscall.SIGTERM)
	defer stop()
	l, err := openLab(ctx, o)
	if err != nil {
		return err
	}
	for _, e := range chosen {
		fmt.Printf("\n%s: %s\n", e.name, e.about)
		if err = e.run(l); err != nil {
			break
		}
	}
	return errors.Join(err, l.close())
}
