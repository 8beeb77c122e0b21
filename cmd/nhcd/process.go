package main

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"log/slog"
	"os"
	"path/filepath"
	"regexp"
	"runtime/debug"
	"strings"

	"golang.org/x/sys/unix"

	"nhcd/internal/config"
)

// What an earlier run, of nhcd or of memcached, may have left in each file.
var (
	pidFile  = regexp.MustCompile(`^\s*\d{0,10}\s*$`)
	portFile = regexp.MustCompile(`^\s*((TCP|UDP) INET6?: \d+\s*)*$`)
)

// prepareProcess does what may need root. As in memcached, a failure is logged, and
// does not stop the start.
func prepareProcess(p config.Process) {
	if p.PIDFile != "" {
		if err := publish(p.PIDFile, pidLine(), pidFile); err != nil {
			slog.Error("-P: cannot write the pid file", "error", err)
		}
	}
	if p.LockMemory {
		if err := lockMemory(); err != nil {
			slog.Error("-k: cannot lock memory; raise the limit with ulimit -l unlimited", "error", err)
		}
	}
	if p.CoreDumps {
		debug.SetTraceback("crash")
		var limit unix.Rlimit
		err := unix.Getrlimit(unix.RLIMIT_CORE, &limit)
		if limit.Cur = limit.Max; errors.Join(err, unix.Setrlimit(unix.RLIMIT_CORE, &limit)) != nil || limit.Max == 0 {
			slog.Error("-r: cannot allow core files; raise the limit with ulimit -c")
		}
	}
}

func pidLine() string { return fmt.Sprintln(os.Getpid()) }

// removePIDFile leaves alone one that is another server's.
func removePIDFile(path string) {
	if info, err := os.Lstat(path); err == nil && info.Mode().IsRegular() {
		if text, _ := os.ReadFile(path); string(text) == pidLine() {
			_ = os.Remove(path) // may fail after -u
		}
	}
}

// writePorts tells a test harness which ports -p -1 and -U -1 have become.
func writePorts(addresses []config.Address) {
	path := os.Getenv("MEMCACHED_PORT_FILENAME")
	if path == "" {
		return
	}
	var text strings.Builder
	for _, a := range addresses {
		transport, family := "TCP", "INET"
		if a.UDP {
			transport = "UDP"
		}
		if strings.Contains(a.Host, ":") {
			family = "INET6"
		}
		if a.Path == "" {
			fmt.Fprintf(&text, "%s %s: %d\n", transport, family, a.Port)
		}
	}
	if err := publish(path, text.String(), portFile); err != nil {
		slog.Error("cannot write MEMCACHED_PORT_FILENAME", "error", err)
	}
}

// publish makes a file appear whole. It follows no link, as root may be writing into
// a folder that another user owns.
func publish(path, text string, replaceable *regexp.Regexp) error {
	if err := checkReplaceable(path, replaceable); err != nil {
		return err
	}
	file, err := os.CreateTemp(filepath.Dir(path), filepath.Base(path)+".*")
	if err != nil {
		return err
	}
	defer os.Remove(file.Name())
	_, err = file.WriteString(text)
	if err := errors.Join(err, file.Chmod(0o644), file.Close()); err != nil {
		return err
	}
	return os.Rename(file.Name(), path)
}

// checkReplaceable keeps a mistaken path from costing someone a file.
func checkReplaceable(path string, replaceable *regexp.Regexp) error {
	const longest = 64 << 10
	switch info, err := os.Lstat(path); {
	case errors.Is(err, fs.ErrNotExist):
		return nil
	case err != nil:
		return err
	case !info.Mode().IsRegular():
		return fmt.Errorf("%s exists, and is not a plain file", path)
	}
	file, err := os.OpenFile(path, os.O_RDONLY|unix.O_NOFOLLOW|unix.O_NONBLOCK, 0)
	if err != nil {
		return err
	}
	defer file.Close()
	old, err := io.ReadAll(io.LimitReader(file, longest))
	if err == nil && (len(old) == longest || !replaceable.Match(old)) {
		return fmt.Errorf("%s holds something else, and is left untouched; name another file", path)
	}
	return err
}
