// Package launch runs cache servers as child processes on loopback, for the bench
// and the tests.
package launch

import (
	"context"
	"fmt"
	"math/rand/v2"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"sync"
	"syscall"
	"time"
)

const startTimeout = 5 * time.Minute

// BuildNHCD compiles this module's server into a folder, with any build tags, and
// returns its path.
func BuildNHCD(ctx context.Context, folder string, tags ...string) (string, error) {
	path := filepath.Join(folder, "nhcd"+strings.Join(tags, ""))
	build := exec.CommandContext(ctx, "go", "build", "-tags", strings.Join(tags, ","), "-o", path, "nhcd/cmd/nhcd")
	build.Env = append(os.Environ(), "CGO_ENABLED=0")
	if output, err := build.CombinedOutput(); err != nil {
		return "", fmt.Errorf("building nhcd: %w: %s", err, output)
	}
	return path, nil
}

// A Server is a running nhcd or memcached.
type Server struct {
	Address string

	cmd    *exec.Cmd
	log    sharedLog
	exited chan struct{}
	err    error
}

type sharedLog struct {
	mu   sync.Mutex
	text []byte
}

func (l *sharedLog) Write(p []byte) (int, error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.text = append(l.text, p...)
	return len(p), nil
}

// Log returns what the server has printed so far.
func (s *Server) Log() string {
	s.log.mu.Lock()
	defer s.log.mu.Unlock()
	return string(s.log.text)
}

// Start runs a program that takes memcached's flags on a free port, or on the socket of -s,
// and waits until it answers. It may use the given CPUs, or all if there are none. Cancelling
// ctx kills it.
func Start(ctx context.Context, program string, cpus []int, args ...string) (*Server, error) {
	port, err := FreePort(ctx)
	if err != nil {
		return nil, err
	}
	address := fmt.Sprint("127.0.0.1:", port)
	if i := slices.Index(args, "-s"); i >= 0 {
		address = args[i+1]
	} else {
		host := "127.0.0.1"
		if slices.Contains(args, "-Z") && slices.Contains(args, "-l") {
			host = "notls:" + host // TLS has a port of its own
		}
		args = append([]string{"-l", host, "-p", strconv.Itoa(port), "-U", "0"}, args...)
	}
	if os.Geteuid() == 0 {
		args = append([]string{"-u", "root"}, args...) // memcached wants to be told
	}
	return StartAt(ctx, address, program, cpus, args...)
}

// StartAt is Start for any program, whose arguments have it listen on an address.
func StartAt(ctx context.Context, address, program string, cpus []int, args ...string) (*Server, error) {
	s := &Server{Address: address, cmd: exec.CommandContext(ctx, program, args...), exited: make(chan struct{})}
	s.cmd.Stdout, s.cmd.Stderr = &s.log, &s.log
	if err := Pinned(cpus, s.cmd.Start); err != nil {
		return nil, err
	}
	go func() {
		s.err = s.cmd.Wait()
		close(s.exited)
	}()

	for deadline := time.Now().Add(startTimeout); time.Now().Before(deadline); {
		if answers(ctx, s.Address) {
			return s, nil
		}
		select {
		case <-s.exited:
			return nil, fmt.Errorf("%s did not start: %s", program, strings.TrimSpace(s.Log()))
		case <-time.After(2 * time.Millisecond):
		}
	}
	log, _ := s.Stop(syscall.SIGKILL)
	return nil, fmt.Errorf("%s did not answer within %v: %s", program, startTimeout, log)
}

// Network returns package net's name for the kind of an address.
func Network(address string) string {
	if filepath.IsAbs(address) {
		return "unix"
	}
	return "tcp"
}

// answers reports whether a server replies to a text command, if only with an error.
func answers(ctx context.Context, address string) bool {
	conn, err := new(net.Dialer).DialContext(ctx, Network(address), address)
	if err != nil {
		return false
	}
	defer conn.Close()
	_ = conn.SetDeadline(time.Now().Add(startTimeout)) // fails only if it is closed
	_, _ = conn.Write([]byte("version\r\n"))           // the read fails too
	_, err = conn.Read(make([]byte, 64))
	return err == nil
}

// PID returns the server's process id.
func (s *Server) PID() int { return s.cmd.Process.Pid }

// Resident returns the bytes of the server's memory that Linux counts under a name:
// RssAnon, RssFile, VmRSS, VmPTE.
func (s *Server) Resident(name string) (int64, error) {
	kibibytes, err := s.figure("status", name)
	return kibibytes << 10, err
}

// Written returns the bytes that Linux has seen the server write to devices, or make dirty
// in the page cache.
func (s *Server) Written() (int64, error) { return s.figure("io", "write_bytes") }

// Read returns the bytes that it has seen the server read from devices.
func (s *Server) Read() (int64, error) { return s.figure("io", "read_bytes") }

func (s *Server) figure(file, name string) (n int64, err error) {
	text, err := os.ReadFile(fmt.Sprint("/proc/", s.PID(), "/", file))
	if err != nil {
		return 0, err
	}
	_, line, _ := strings.Cut(string(text), name+":")
	_, err = fmt.Sscan(line, &n)
	return n, err
}

// Stop signals the server, and returns its log once it has exited.
func (s *Server) Stop(signal syscall.Signal) (log string, err error) {
	_ = s.cmd.Process.Signal(signal) // fails if it has exited already
	<-s.exited
	return s.Log(), s.err
}

// FreePort returns a loopback port that nothing is listening on. It is below those that
// the system gives to outgoing connections, so none of them takes it meanwhile.
func FreePort(ctx context.Context) (port int, err error) {
	for range 100 {
		port = 12_000 + rand.IntN(20_000)
		var listener net.Listener
		if listener, err = new(net.ListenConfig).Listen(ctx, "tcp", fmt.Sprint("127.0.0.1:", port)); err == nil {
			return port, listener.Close()
		}
	}
	return 0, err
}
