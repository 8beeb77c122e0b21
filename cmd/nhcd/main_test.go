package main

import (
	"context"
	"errors"
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"nhcd/internal/launch"
	"nhcd/internal/testenv"
)

var binary string

func TestMain(m *testing.M) {
	folder, err := os.MkdirTemp("", "nhcd-test-")
	if err == nil {
		binary, err = launch.BuildNHCD(context.Background(), folder)
	}
	if err != nil {
		fmt.Fprintln(os.Stderr, err)
		os.Exit(1)
	}
	defer os.RemoveAll(folder)
	m.Run()
}

func startBinary(t *testing.T, args ...string) *launch.Server {
	s, err := launch.Start(t.Context(), binary, nil, args...)
	testenv.Must(t, err)
	t.Cleanup(func() { _, _ = s.Stop(syscall.SIGKILL) })
	return s
}

func runToEnd(t *testing.T, program string, args ...string) (output string, exitCode int) {
	ctx, cancel := context.WithTimeout(t.Context(), 2*time.Minute)
	defer cancel()
	cmd := exec.CommandContext(ctx, program, args...)
	text, err := cmd.CombinedOutput()
	if !errors.As(err, new(*exec.ExitError)) {
		testenv.Must(t, err)
	}
	return string(text), cmd.ProcessState.ExitCode()
}

// writeConfig returns the path of a new file. $DIR in the YAML stands for its folder.
func writeConfig(t *testing.T, yaml string) string {
	path := filepath.Join(t.TempDir(), "config.yaml")
	testenv.Must(t, os.WriteFile(path, []byte(strings.ReplaceAll(yaml, "$DIR", filepath.Dir(path))), 0o600))
	return path
}

func TestShippedConfigServesThreeTiers(t *testing.T) {
	config, err := filepath.Abs("../../config.yaml")
	testenv.Must(t, err)
	t.Chdir(t.TempDir())
	t.Setenv("NHCD_ADMIN", "127.0.0.1:0")
	stats, err := launch.ReadStats(t.Context(), startBinary(t, "--config", config).Address)
	testenv.Must(t, err)
	for _, name := range []string{"dram", "pmem", "flash"} {
		if state := stats["tier_"+name+"_state"]; state != "ok" {
			t.Errorf("%s is %q", name, state)
		}
	}
}

func TestFlagsAloneMakeAMemcachedThatCreatesNoFileAndStopsOnASignal(t *testing.T) {
	t.Chdir(t.TempDir())
	for _, signal := range []syscall.Signal{syscall.SIGINT, syscall.SIGTERM, syscall.SIGUSR1} {
		s := startBinary(t, "-m", "32", "-t", "3", "-c", "50", "-I", "2m", "-vv")
		stats, err := launch.ReadStats(t.Context(), s.Address)
		testenv.Must(t, err)
		if got := stats["limit_maxbytes"] + " " + stats["threads"] + " " + stats["max_connections"]; got != "33554432 3 50" {
			t.Errorf("memory, threads and connections are %s", got)
		}
		if log, err := s.Stop(signal); err != nil || !strings.Contains(log, "connection opened") {
			t.Errorf("on %v: %v, with the log %s", signal, err, log)
		}
	}
	if files, _ := os.ReadDir("."); len(files) > 0 {
		t.Errorf("created %v", files)
	}
}

func TestOneVLogsNoConnection(t *testing.T) {
	if log, _ := startBinary(t, "-v").Stop(syscall.SIGTERM); strings.Contains(log, "connection") {
		t.Error(log)
	}
}

func TestHelpAndVersionExitCleanly(t *testing.T) {
	for flag, want := range map[string]string{"-h": "--memory-limit", "-V": "memcached 1.6.45"} {
		if output, code := runToEnd(t, binary, flag); code != 0 || !strings.Contains(output, want) {
			t.Errorf("%s exited with %d, and printed %s", flag, code, output)
		}
	}
}

func TestWrongConfigStopsTheStartWithOneLine(t *testing.T) {
	taken, err := new(net.ListenConfig).Listen(t.Context(), "tcp", "127.0.0.1:0")
	testenv.Must(t, err)
	defer taken.Close()
	lower := func(keys string) string {
		return "listen: 127.0.0.1:0\ntiers: [{kind: dram, size: 8m}, {kind: flash, " + keys + "}]"
	}
	for yaml, want := range map[string]string{
		"colour: red":                                   "colour: unknown key",
		lower("size: plenty, path: $DIR/f"):             "tiers[1].size:",
		lower("size: 8m, path: $DIR/config.yaml/flash"): "tiers[1].path:",
		lower("size: 8m, path: $DIR/config.yaml"):       "left untouched",
		lower("size: 16TiB, path: $DIR/f"):              "tiers[1].size: no disk space",
		"listen: " + taken.Addr().String():              "listen: " + taken.Addr().String() + " is already in use",
	} {
		output, code := runToEnd(t, binary, "--config", writeConfig(t, yaml))
		if code != 1 || strings.Count(output, "\n") != 1 || !strings.Contains(output, want) || !strings.Contains(output, "; ") {
			t.Errorf("%q: exited with %d, and printed %q; want one line with %q and a cure", yaml, code, output, want)
		}
	}
}
