package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"os/signal"
	"syscall"

	"golang.org/x/sys/unix"
)

// Go cannot fork, so -d runs the program again with daemonVariable set. The first
// process waits to be told, on a pipe, that the second is serving: so its exit status
// and its output say whether the start succeeded.
const (
	daemonVariable = "_NHCD_DAEMON"
	readyFD        = 3
)

func isDaemon() bool { return os.Getenv(daemonVariable) != "" }

func startDaemon(args []string) error {
	program, err := os.Executable()
	if err != nil {
		return fmt.Errorf("-d: %w; run it in the foreground", err)
	}
	ready, tell, err := os.Pipe()
	if err != nil {
		return fmt.Errorf("-d: %w", err)
	}
	daemon := exec.CommandContext(context.Background(), program)
	daemon.Args, daemon.Env = args, append(os.Environ(), daemonVariable+"=1")
	daemon.Stderr, daemon.ExtraFiles = os.Stderr, []*os.File{tell}
	daemon.SysProcAttr = &syscall.SysProcAttr{Setsid: true}
	if err := errors.Join(daemon.Start(), tell.Close()); err != nil {
		return fmt.Errorf("-d: %w; run it in the foreground", err)
	}
	if word, _ := io.ReadAll(ready); len(word) == 0 {
		return fmt.Errorf("-d: the server did not start (%w)", daemon.Wait())
	}
	return nil
}

// detach lets the first process go. As in memcached, the log goes on only with -v.
func detach(keepLog bool) {
	if null, err := os.OpenFile(os.DevNull, os.O_WRONLY, 0); err == nil && !keepLog {
		_ = unix.Dup2(int(null.Fd()), int(os.Stderr.Fd())) // both descriptors are open
		_ = null.Close()
	}
	// A daemon outlives whoever was reading its log.
	signal.Ignore(syscall.SIGPIPE)
	tell := os.NewFile(readyFD, "ready")
	_, _ = tell.WriteString("ready") // fails if the first process has been killed
	_ = tell.Close()
}
