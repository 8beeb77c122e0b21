package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"text/tabwriter"
	"time"

	"github.com/spf13/pflag"

	"nhcd/bench/internal/load"
	"nhcd/internal/launch"
)

type options struct {
	nhcd, memcached, traces, scratch string
	rounds                           int
	duration                         time.Duration
}

func (o *options) define(flags *pflag.FlagSet) {
	flags.StringVar(&o.nhcd, "nhcd", "", "`path` of the server (default: build this checkout's)")
	flags.StringVar(&o.memcached, "memcached", "", "`path` of a memcached to compare with")
	flags.StringVar(&o.traces, "traces", "", "`folder` of .trace or .trace.xz files, one big-endian 32-bit key per request")
	flags.StringVar(&o.scratch, "scratch", os.TempDir(), "`folder` in which to keep tier files for the time of the run")
	flags.IntVar(&o.rounds, "rounds", 5, "how many alternating runs a median is taken of")
	flags.DurationVar(&o.duration, "duration", 3*time.Second, "length of one measurement")
}

// A lab starts servers on one CPU and loads them from another.
type lab struct {
	options
	ctx                  context.Context
	folder               string
	serverCPUs, loadCPUs []int
}

func openLab(ctx context.Context, o options) (*lab, error) {
	if o.rounds < 1 || o.duration <= 0 {
		return nil, errors.New("--rounds and --duration must be above zero")
	}
	folder, err := os.MkdirTemp(o.scratch, "nhcd-bench-")
	if err != nil {
		return nil, fmt.Errorf("--scratch: %w", err)
	}
	l := &lab{options: o, ctx: ctx, folder: folder}
	if cpus := launch.CPUs(); len(cpus) >= 2 {
		l.serverCPUs, l.loadCPUs = cpus[:1], cpus[1:2]
	} else {
		progress("cannot pin the server and the load to a CPU each, so they may disturb each other")
	}
	if l.nhcd == "" {
		if l.nhcd, err = launch.BuildNHCD(ctx, folder); err != nil {
			return nil, errors.Join(err, l.close())
		}
	}
	return l, nil
}

func (l *lab) close() error { return os.RemoveAll(l.folder) }

// A subject is a running server, and what has been stored in it.
type subject struct {
	*launch.Server
	lab    *lab
	name   string
	keys   *load.Keys
	folder string
}

// startNHCD runs nhcd with one thread. $DIR in the YAML stands for a new folder.
func (l *lab) startNHCD(name, yaml string, keys *load.Keys) (*subject, error) {
	folder, err := os.MkdirTemp(l.folder, "")
	if err != nil {
		return nil, err
	}
	path := filepath.Join(folder, "config.yaml")
	if err := os.WriteFile(path, []byte(strings.ReplaceAll(yaml, "$DIR", folder)), 0o600); err != nil {
		return nil, err
	}
	server, err := launch.Start(l.ctx, l.nhcd, l.serverCPUs, "-t", "1", "--config", path)
	return &subject{server, l, name, keys, folder}, err
}

func (l *lab) startMemcached(megabytes int, keys *load.Keys) (*subject, error) {
	server, err := launch.Start(l.ctx, l.memcached, l.serverCPUs, "-t", "1", "-m", fmt.Sprint(megabytes))
	if err != nil {
		return nil, err
	}
	s := &subject{Server: server, lab: l, keys: keys}
	stats, err := s.stats()
	s.name = "memcached " + stats["version"]
	return s, err
}

func (s *subject) stop() {
	if log, err := s.Stop(syscall.SIGTERM); err != nil && s.lab.ctx.Err() == nil {
		progress("%s did not stop cleanly: %v\n%s", s.name, err, log)
	}
	_ = os.RemoveAll(s.folder) // lab.close tries again
}

func (s *subject) stats() (launch.Stats, error) { return launch.ReadStats(s.lab.ctx, s.Address) }

// A measurement is a run of load, with the server's stats around it.
type measurement struct {
	load.Result
	before, after launch.Stats
}

func (s *subject) measure(o load.Options) (m measurement, err error) {
	o.Address, o.CPUs, o.Keys = s.Address, s.lab.loadCPUs, s.keys
	if m.before, err = s.stats(); err != nil {
		return m, err
	}
	if m.Result, err = load.Run(s.lab.ctx, o); err != nil {
		return m, fmt.Errorf("%s: %w", s.name, err)
	}
	m.after, err = s.stats()
	return m, err
}

// sweep gets or sets each key below end, as fast as it can.
func (s *subject) sweep(end int, set bool) (measurement, error) {
	return s.measure(load.Options{Workload: load.Sweep(0, end, set), Connections: 8, Depth: 16})
}

func (m *measurement) rise(stat string) float64 { return m.after.Number(stat) - m.before.Number(stat) }

func (m *measurement) cpuSeconds() float64 { return m.after.CPUSeconds() - m.before.CPUSeconds() }

// median returns the run in the middle by requests a second.
func median(runs []measurement) measurement {
	slices.SortFunc(runs, func(a, b measurement) int { return int(a.Rate() - b.Rate()) })
	return runs[len(runs)/2]
}

func progress(format string, args ...any) { fmt.Fprintf(os.Stderr, "  "+format+"\n", args...) }

// A table prints rows whose cells are separated by tabs, in columns.
type table struct{ rows []string }

func (t *table) add(format string, args ...any) {
	t.rows = append(t.rows, fmt.Sprintf(format, args...))
}

func (t *table) print() error {
	w := tabwriter.NewWriter(os.Stdout, 0, 0, 2, ' ', 0)
	if _, err := fmt.Fprintln(w, strings.Join(t.rows, "\n")); err != nil {
		return err
	}
	return w.Flush()
}
