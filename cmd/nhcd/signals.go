package main

import (
	"log/slog"
	"os"
	"os/signal"
	"syscall"
	"time"
)

// echoTime is for how long a signal is taken for the first one again. A wrapper such as
// timeout signals both its child and their process group.
const echoTime = 200 * time.Millisecond

// awaitStop returns a channel that is closed by the first signal to stop. A second one calls
// abort, whether the server is still recovering or already saving.
func awaitStop(abort func()) <-chan struct{} {
	signals, stop := make(chan os.Signal, 1), make(chan struct{})
	signal.Notify(signals, syscall.SIGINT, syscall.SIGTERM, syscall.SIGUSR1)
	go func() {
		cause, first := <-signals, time.Now()
		slog.Info("stopping cleanly, unless there is a second signal", "signal", cause.String())
		close(stop)
		for range signals {
			if time.Since(first) > echoTime {
				abort()
			}
		}
	}()
	return stop
}
