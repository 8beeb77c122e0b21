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
	"syscall"
	"time"

	"nhcd/internal/clock"
	"nhcd/internal/config"
	"nhcd/internal/version"
	"nhcd/server"
)

// stopTimeout bounds a stop that is waiting for a hung device.
const stopTimeout = 20 * time.Second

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
	if flags.Help || flags.Version {
		fmt.Printf("nhcd %s (compatible with memcached %s)\n", version.NHCD, version.Memcached)
		if flags.Help {
			fmt.Print(flags.Usage())
		}
		return nil
	}
	cfg, err := flags.Load()
	if err != nil {
		return err
	}
	becomeUser, err := prepareUser(cfg)
	if err != nil {
		return err
	}
	// A loop spends its time in system calls. Unless some of the Go scheduler's
	// processors are idle, it takes the loop's away and wakes a thread, every turn.
	runtime.GOMAXPROCS(cfg.Threads + 1 + len(cfg.Tiers))

	level := new(slog.LevelVar)
	slog.SetDefault(slog.New(slog.NewTextHandler(os.Stderr, &slog.HandlerOptions{Level: level})))
	stop := make(chan os.Signal, 1)
	signal.Notify(stop, syscall.SIGINT, syscall.SIGTERM, syscall.SIGUSR1)

	s, err := server.Start(cfg, clock.New(), level, becomeUser)
	if err != nil {
		return err
	}
	noteUnmetSettings(cfg)
	slog.Info("stopping", "signal", (<-stop).String())

	closed := make(chan error)
	go func() { closed <- s.Close() }()
	select {
	case err := <-closed:
		return err
	case <-stop:
		return errors.New("stopped early by a second signal")
	case <-time.After(stopTimeout):
		return errors.New("gave up waiting for a device to finish")
	}
}

func noteUnmetSettings(cfg *config.Config) {
	if cfg.Restart == config.Warm && len(cfg.Tiers) > 1 {
		slog.Info("starting cold: this version does not restart warm")
	}
	if cfg.Admin != "" {
		slog.Warn("admin is ignored: this version has no admin listener")
	}
}
