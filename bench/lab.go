package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"sync"
	"syscall"
	"time"

	"github.com/spf13/pflag"

	"nhcd/bench/internal/load"
	"nhcd/internal/launch"
)

type options struct {
	nhcd, released, memcached, pogocache, fio string
	traces, scratch, out, only                string
	engine                                    string
	threads, rounds                           int
	duration, warmUp                          time.Duration
	quick                                     bool
}

func (o *options) define(flags *pflag.FlagSet) {
	flags.StringVar(&o.nhcd, "nhcd", "", "`path` of the server (default: build this checkout's)")
	flags.StringVar(&o.released, "released", "", "`path` of an earlier nhcd to compare restarts with")
	flags.StringVar(&o.memcached, "memcached", "", "`path` of a memcached to compare with")
	flags.StringVar(&o.pogocache, "pogocache", "", "`path` of a Pogocache to compare with")
	flags.StringVar(&o.fio, "fio", "", "`path` of a fio, to show what the disk allows")
	flags.StringVar(&o.only, "only", "", "run only those rows of a comparison whose names match this `expression`")
	flags.StringVar(&o.traces, "traces", "", "`folder` of .trace or .trace.xz files, one big-endian 32-bit key per request")
	flags.StringVar(&o.scratch, "scratch", os.TempDir(), "`folder` in which to keep tier files for the time of the run")
	flags.StringVar(&o.out, "out", "results", "`folder` for the data and plots")
	flags.StringVar(&o.engine, "engine", "auto", "nhcd's engine, where the experiment does not choose")
	flags.IntVar(&o.threads, "threads", 1, "the servers' threads; above 1, nothing is pinned")
	flags.IntVar(&o.rounds, "rounds", 3, "how many alternating runs a median is taken of")
	flags.DurationVar(&o.duration, "duration", 1500*time.Millisecond, "length of one measurement")
	flags.DurationVar(&o.warmUp, "warm-up", time.Second, "load before each measurement")
	flags.BoolVar(&o.quick, "quick", false, "fewer points, and one short round of each")
}

func (o *options) applyQuick(flags *pflag.FlagSet) {
	for name, value := range map[string]string{"rounds": "1", "duration": "500ms", "warm-up": "700ms"} {
		if o.quick && !flags.Changed(name) {
			_ = flags.Set(name, value) // the values are valid
		}
	}
}

// points returns all, or those at some positions if the run is to be quick.
func points[T any](l *lab, all []T, quick ...int) (chosen []T) {
	if !l.quick {
		return all
	}
	for _, i := range quick {
		chosen = append(chosen, all[i])
	}
	return chosen
}

// unlessQuick returns the full measure of something, or the short one.
func unlessQuick[T any](l *lab, full, short T) T {
	if l.quick {
		return short
	}
	return full
}

// wants reports whether --only selects a row.
func (l *lab) wants(row string) bool { return l.selection.MatchString(row) }

// A lab starts servers on one CPU and loads them from another.
type lab struct {
	options
	ctx                  context.Context
	folder               string
	serverCPUs, loadCPUs []int
	selection            *regexp.Regexp

	mu      sync.Mutex
	running []*subject
}

func openLab(ctx context.Context, o options) (*lab, error) {
	if o.rounds < 1 || o.threads < 1 || o.duration <= 0 || o.warmUp < 0 {
		return nil, errors.New("--rounds, --threads and --duration must be above zero, and --warm-up not below")
	}
	selection, err := regexp.Compile(o.only)
	if err != nil {
		return nil, fmt.Errorf("--only: %w", err)
	}
	if err := os.MkdirAll(o.out, 0o750); err != nil {
		return nil, fmt.Errorf("--out: %w", err)
	}
	folder, err := os.MkdirTemp(o.scratch, "nhcd-bench-")
	if err != nil {
		return nil, fmt.Errorf("--scratch: %w", err)
	}
	l := &lab{options: o, ctx: ctx, folder: folder, selection: selection}
	if cpus := launch.CPUs(); len(cpus) >= 2 && o.threads == 1 {
		l.serverCPUs, l.loadCPUs = cpus[:1], cpus[1:2]
	} else {
		progress("the server and the load are not pinned, so they may disturb each other")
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
	lab        *lab
	name       string
	keys       *load.Keys
	folder     string
	tlsAddress string // if it has one
	cursor     int    // for workloads that go on where their last run ended
}

// A setup is how to start an nhcd. $DIR in the YAML stands for a new folder.
type setup struct {
	name, yaml      string
	keys, valueSize int
	fill            int    // keys to store, from the highest down
	program         string // if not the lab's
}

// start runs servers until stopAll. They fill side by side, as emulated devices are slow.
func (l *lab) start(setups ...setup) ([]*subject, error) {
	subjects, errs := make([]*subject, len(setups)), make([]error, len(setups))
	var starting sync.WaitGroup
	for i, s := range setups {
		starting.Go(func() { subjects[i], errs[i] = l.startNHCD(s) })
	}
	starting.Wait()
	return subjects, errors.Join(errs...)
}

func (l *lab) startNHCD(how setup) (*subject, error) {
	s, err := l.newSubject(room{keys: how.keys, valueSize: how.valueSize})
	if err != nil {
		return nil, err
	}
	if s.name = how.name; !strings.Contains(how.yaml, "engine:") {
		how.yaml = "engine: " + l.engine + "\n" + how.yaml
	}
	if err := s.writeConfig(how.yaml); err != nil {
		return nil, err
	}
	if err := s.launch(cmp.Or(how.program, l.nhcd), "--config", s.configPath()); err != nil {
		return nil, err
	}
	return s, s.fill(how.fill)
}

func (s *subject) configPath() string { return filepath.Join(s.folder, "config.yaml") }

func (s *subject) writeConfig(yaml string) error {
	return os.WriteFile(s.configPath(), []byte(strings.ReplaceAll(yaml, "$DIR", s.folder)), 0o600)
}

func (s *subject) launch(program string, args ...string) (err error) {
	l := s.lab
	if s.Server, err = launch.Start(l.ctx, program, l.serverCPUs, append(args, "-t", fmt.Sprint(l.threads))...); err == nil {
		l.track(s)
	}
	return err
}

func (l *lab) track(s *subject) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.running = append(l.running, s)
}

// stopAll gives the servers no time to save anything.
func (l *lab) stopAll() {
	for _, s := range l.running {
		if log, err := s.Stop(syscall.SIGKILL); strings.Contains(log, "level=ERROR") || !strings.Contains(fmt.Sprint(err), "killed") {
			progress("%s ended with %v:\n%s", s.name, err, log)
		}
		_ = os.RemoveAll(s.folder) // close tries again
	}
	l.running = nil
}

func progress(format string, args ...any) { fmt.Fprintf(os.Stderr, "  "+format+"\n", args...) }
