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
	level := startLogging(cfg.LogFormat)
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
				err = s.Reload(newer)
			}
			if err != nil {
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
	tellSystemd("STOPPING=1")
	closed := make(chan error)
	go func() { closed <- s.Close() }()
	select {
	case err := <-closed:
		return err
	case <-stop:
		return errors.New("stopped early by a second signal")
	}
}

func startLogging(format config.LogFormat) *slog.LevelVar {
	level := new(slog.LevelVar)
	options := &slog.HandlerOptions{Level: level}
	var handler slog.Handler = slog.NewTextHandler(os.Stderr, options)
	if format == config.JSON {
		handler = slog.NewJSONHandler(os.Stderr, options)
	}
	slog.SetDefault(slog.New(handler))
	return level
}
