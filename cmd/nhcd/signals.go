package main

import (
	"log/slog"
	"os"
	"os/signal"
	"syscall"
	"time"
)

// echoTime is for how long a signal is taken for the one before. A wrapper such as timeout
// signals both its child and their process group.
const echoTime = 200 * time.Millisecond

// awaitStop returns a channel that is closed by the first signal to stop. A second SIGINT or
// SIGTERM calls abort, whether the server is still recovering or already saving.
//
// SIGUSR1 does not count toward that: a preStop hook sends it, and the kubelet SIGTERM. Nor does
// SIGTERM for a memcached, whose scripts repeat it until the process has gone.
func awaitStop(asMemcached bool, abort func()) <-chan struct{} {
	signals, stop := make(chan os.Signal, 1), make(chan struct{})
	signal.Notify(signals, syscall.SIGINT, syscall.SIGTERM, syscall.SIGUSR1)
	go func() {
		cause := <-signals
		slog.Info("stopping cleanly", "signal", cause.String())
		close(stop)
		for first := (time.Time{}); ; cause = <-signals {
			switch {
			case cause == syscall.SIGUSR1 || cause == syscall.SIGTERM && asMemcached:
			case first.IsZero():
				first = time.Now()
			case time.Since(first) > echoTime:
				abort()
			}
		}
	}()
	return stop
}
