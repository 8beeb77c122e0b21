// Command nhcd is a memcached that keeps items in DRAM, persistent memory and
// flash, and sheds reads from an overloaded tier to the one below.
package main

import (
	"errors"
	"fmt"
	"log/slog"
	"os"
	"os/signal"
	"runtime"
	"runtime/debug"
	"syscall"

	"nhcd/internal/clock"
	"nhcd/internal/config"
	"nhcd/internal/version"
	"nhcd/server"
)

func main() {
	if err := run(os.Args); err != nil {
		fmt.Fprintln(os.Stderr, "nhcd:", err)
		os.Exit(1)
	}
}

func run(args []string) error {
	flags, err := config.ParseFlags(args)
	if err != nil {
		return err
	}
	if flags.Help || flags.Version || flags.License {
		describeSelf(flags)
		return nil
	}
	cfg, err := flags.Load()
	if err != nil {
		return err
	}
	if cfg.Process.Daemon && !isDaemon() {
		return startDaemon(args)
	}
	return serve(cfg)
}

func describeSelf(flags *config.Flags) {
	fmt.Printf("nhcd %s (compatible with memcached %s)\n", version.NHCD, version.Memcached)
	if flags.Help {
		fmt.Print(config.Usage())
	}
	if build, ok := debug.ReadBuildInfo(); ok && flags.License {
		fmt.Println("It has none of memcached's code. It contains these modules, each under its own licence:")
		for _, module := range build.Deps {
			fmt.Println(" ", module.Path, module.Version)
		}
	}
}

func serve(cfg *config.Config) error {
	level := new(slog.LevelVar)
	slog.SetDefault(slog.New(slog.NewTextHandler(os.Stderr, &slog.HandlerOptions{Level: level})))
	becomeUser, err := prepareUser(cfg)
	if err != nil {
		return err
	}
	// A loop spends its time in system calls. Unless some of the Go scheduler's
	// processors are idle, it takes the loop's away and wakes a thread, every turn.
	runtime.GOMAXPROCS(cfg.Threads + 1 + len(cfg.Tiers))

	stop, reload := make(chan os.Signal, 1), make(chan os.Signal, 1)
	signal.Notify(stop, syscall.SIGINT, syscall.SIGTERM, syscall.SIGUSR1)
	signal.Notify(reload, syscall.SIGHUP)
	defer removePIDFile(cfg.Process.PIDFile)
	s, err := server.Start(cfg, clock.New(), level, func() error {
		prepareProcess(cfg.Process)
		return becomeUser()
	})
	if err != nil {
		return err
	}
	noteUnmetSettings(cfg)
	writePorts(s.Addresses())
	if cfg.Process.Daemon {
		detach(cfg.Verbosity > 0)
	}

	for {
		select {
		case <-reload:
			if err := s.ReloadSecrets(); err != nil {
				slog.Error("cannot reload, and keeps what it had", "error", err)
			}
		case <-s.StopRequested():
			slog.Info("stopping", "command", "shutdown")
			return closeServer(s, stop)
		case cause := <-stop:
			slog.Info("stopping", "signal", cause.String())
			return closeServer(s, stop)
		}
	}
}

func closeServer(s *server.Server, stop <-chan os.Signal) error {
	closed := make(chan error)
	go func() { closed <- s.Close() }()
	select {
	case err := <-closed:
		return err
	case <-stop:
		return errors.New("stopped early by a second signal")
	}
}

func noteUnmetSettings(cfg *config.Config) {
	for _, flag := range cfg.Ignored {
		slog.Info("ignoring a flag that tunes only memcached", "flag", flag)
	}
	if cfg.Admin != "" {
		slog.Warn("admin is ignored: this version has no admin listener")
	}
}
