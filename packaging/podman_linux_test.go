package main

import (
	"context"
	"errors"
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/bradfitz/gomemcache/memcache"
	"golang.org/x/sys/unix"

	"nhcd/internal/testenv"
)

// A podman has the image, in a store of its own, and runs containers under a cgroup of its own.
type podman struct {
	program, store, cgroup string
	flags                  []string
}

func loadImage(t *testing.T) *podman {
	testenv.Bulk(t)
	program, runc := testenv.Program(t, "PODMAN", "podman"), testenv.Program(t, "RUNC", "runc", "/usr/sbin/runc")
	if os.Geteuid() != 0 {
		testenv.Missing(t, "limiting a container's memory and entering its network take root")
	}
	store, err := os.MkdirTemp("", "nhcd-podman-") //nolint:usetesting // podman refuses a run root of over 50 characters
	testenv.Must(t, err)
	p := &podman{program: program, store: store, cgroup: "/" + filepath.Base(store)}
	// vfs mounts nothing, so it works on any file system, and leaves only files.
	p.flags = []string{"--runtime", runc, "--storage-driver", "vfs", "--cgroup-manager", "cgroupfs", "--events-backend", "none"}
	for _, flag := range []string{"root", "runroot", "tmpdir", "network-config-dir"} {
		p.flags = append(p.flags, "--"+flag, filepath.Join(store, flag))
	}
	t.Cleanup(func() { testenv.Must(t, errors.Join(os.RemoveAll(store), p.removeCgroup())) })
	p.must(t, "load", "--input", ownPackages(t).image)
	return p
}

// removeCgroup looks under each controller of version 1, and where version 2 has it.
func (p *podman) removeCgroup() error {
	folders, err := filepath.Glob("/sys/fs/cgroup/*" + p.cgroup)
	for _, folder := range append(folders, "/sys/fs/cgroup"+p.cgroup) {
		if _, absent := os.Stat(folder); absent == nil {
			err = errors.Join(err, os.Remove(folder))
		}
	}
	return err
}

// try has a context of its own, as a test's has ended when its containers are removed.
func (p *podman) try(args ...string) (string, error) {
	ctx, cancel := context.WithTimeout(context.Background(), 2*time.Minute)
	defer cancel()
	cmd := exec.CommandContext(ctx, p.program, slices.Concat(p.flags, args)...)
	cmd.Dir = p.store // conmon leaves a file here when memory runs out
	output, err := cmd.CombinedOutput()
	return strings.TrimSpace(string(output)), err
}

func (p *podman) must(t *testing.T, args ...string) string {
	t.Helper()
	output, err := p.try(args...)
	if err != nil {
		t.Fatalf("podman %s: %v: %s", strings.Join(args, " "), err, output)
	}
	return output
}

// A container has no network but its own loopback.
type container struct {
	*podman
	name, pid string
}

// start runs the image as Grafana's charts do, on a read-only root and with no capabilities,
// and waits until it answers.
func (p *podman) start(t *testing.T, options []string, command ...string) *container {
	t.Helper()
	c := &container{podman: p, name: fmt.Sprint("nhcd-", time.Now().UnixNano())}
	t.Cleanup(func() {
		if t.Failed() {
			t.Log(c.report())
		}
		p.must(t, "rm", "--force", "--ignore", "--volumes", "--time=0", c.name)
	})
	// podman's own limits are above what some machines allow.
	var files unix.Rlimit
	testenv.Must(t, unix.Getrlimit(unix.RLIMIT_NOFILE, &files))
	p.must(t, slices.Concat([]string{
		"run", "--detach", "--name", c.name, "--pull=never", "--network=none", "--log-driver=k8s-file",
		"--read-only", "--read-only-tmpfs=false", "--cap-drop=all", "--security-opt=no-new-privileges",
		fmt.Sprintf("--ulimit=nofile=%d:%[1]d", files.Max), "--ulimit=nproc=4096:4096",
		"--cgroups=no-conmon", "--cgroup-parent", p.cgroup,
	}, options, []string{imageName}, command)...)
	c.pid = p.must(t, "inspect", "--format={{.State.Pid}}", c.name)
	testenv.Eventually(t, "the container to answer", func() bool {
		if _, err := os.Stat("/proc/" + c.pid); err != nil {
			t.Fatal("the container has ended")
		}
		client := c.client()
		defer client.Close()
		return client.Ping() == nil
	})
	return c
}

func (c *container) report() string {
	state, _ := c.try("inspect", "--format={{.State.Status}}, exit code {{.State.ExitCode}}, out of memory {{.State.OOMKilled}}", c.name)
	log, _ := c.try("logs", "--tail=40", c.name)
	return state + "\n" + log
}

// stop fails the test unless the server has lived until now, and ends cleanly.
func (c *container) stop(t *testing.T) {
	t.Helper()
	c.must(t, "stop", "--time=60", c.name)
	if end := c.must(t, "inspect", "--format={{.State.ExitCode}} {{.State.OOMKilled}}", c.name); end != "0 false" {
		t.Fatalf("the exit code, and whether memory ran out: %s", end)
	}
}

// proc returns one of the server's files in /proc.
func (c *container) proc(t *testing.T, name string) string {
	text, err := os.ReadFile(filepath.Join("/proc", c.pid, name))
	testenv.Must(t, err)
	return string(text)
}

// dial connects from inside the container's network.
func (c *container) dial(ctx context.Context, network, address string) (conn net.Conn, err error) {
	done := make(chan struct{})
	go func() {
		defer close(done)
		runtime.LockOSThread() // never undone, so no other goroutine gets this thread
		var namespace *os.File
		if namespace, err = os.Open(filepath.Join("/proc", c.pid, "ns/net")); err != nil {
			return
		}
		if err = errors.Join(unix.Setns(int(namespace.Fd()), unix.CLONE_NEWNET), namespace.Close()); err == nil {
			conn, err = new(net.Dialer).DialContext(ctx, network, address)
		}
	}()
	<-done
	return conn, err
}

// outside is an address of the container's on which only a server that listens everywhere
// answers, as it must for a published port.
const outside = "127.0.0.2"

func (c *container) client() *memcache.Client {
	client := memcache.New(outside + ":11211")
	client.DialContext, client.Timeout = c.dial, time.Minute
	return client
}

func (c *container) hasAdminPort(t *testing.T) bool {
	conn, err := c.dial(t.Context(), "tcp", outside+":11280")
	if errors.Is(err, unix.ECONNREFUSED) {
		return false
	}
	testenv.Must(t, err)
	testenv.Must(t, conn.Close())
	return true
}
