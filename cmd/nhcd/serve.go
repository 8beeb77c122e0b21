package main

import (
	"errors"
	"log/slog"
	"os"
	"os/signal"
	"runtime"
	"syscall"

	"nhcd/internal/clock"
	"nhcd/internal/config"
	"nhcd/server"
)

// serve runs the server until it is told to stop.
func serve(cfg *config.Config, flags *config.Flags) error {
	level := startLogging(cfg)
	becomeUser, err := prepareUser(cfg)
	if err != nil {
		return err
	}
	// A loop spends its time in system calls. Unless some of the Go scheduler's
	// processors are idle, it takes the loop's away and wakes a thread, every turn.
	movers := len(cfg.Tiers)
	if movers > 1 {
		movers += cfg.Threads - 1 // each loop may have an evictor
	}
	runtime.GOMAXPROCS(cfg.Threads + 1 + movers)

	stop := awaitStop(flags.AsMemcached, func() {
		removePIDFile(cfg.Process.PIDFile)
		fail(errors.New("stopped early by a second signal"))
	})
	reload := make(chan os.Signal, 1)
	signal.Notify(reload, syscall.SIGHUP)
	defer removePIDFile(cfg.Process.PIDFile)
	cfg.OwnsProcess = true
	s, err := server.Start(cfg, clock.New(), level, func() error {
		prepareProcess(cfg.Process)
		return becomeUser()
	})
	if err != nil {
		return err
	}
	for _, flag := range cfg.Ignored {
		slog.Info("ignoring a flag that tunes only memcached", "flag", flag)
	}
	tellSystemd("READY=1")
	writePorts(s.Addresses())
	if cfg.Process.Daemon {
		detach(cfg.Verbosity > 0)
	}

	for {
		select {
		case <-reload:
			newer, err := flags.Load()
			if err == nil {
				logWarnings(newer)
				err = s.Reload(newer)
			}
			if err != nil {
				slog.Error("cannot reload, and keeps what it had", "error", err)
			}
		case <-s.StopRequested():
			slog.Info("stopping", "command", "shutdown")
			return closeServer(s)
		case <-stop:
			return closeServer(s)
		}
	}
}

func closeServer(s *server.Server) error {
	tellSystemd("STOPPING=1")
	return s.Close()
}

func startLogging(cfg *config.Config) *slog.LevelVar {
	level := new(slog.LevelVar)
	options := &slog.HandlerOptions{Level: level}
	var handler slog.Handler = slog.NewTextHandler(os.Stderr, options)
	if cfg.LogFormat == config.JSON {
		handler = slog.NewJSONHandler(os.Stderr, options)
	}
	slog.SetDefault(slog.New(handler))
	logWarnings(cfg)
	return level
}

func logWarnings(cfg *config.Config) {
	for _, warning := range cfg.Warnings {
		slog.Warn(warning)
	}
}
