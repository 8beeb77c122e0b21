package main

import (
	"fmt"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"syscall"
	"testing"

	"nhcd/internal/launch"
	"nhcd/internal/testenv"
)

// installEntrypoint lays the program out as the image does.
func installEntrypoint(t *testing.T) string {
	t.Setenv(imageVariable, "1")
	return filepath.Join(installAs(t, "memcached", entrypointName), entrypointName)
}

func TestEntrypointPicksTheProgramFromItsWords(t *testing.T) {
	entrypoint := installEntrypoint(t)
	for words, want := range map[string]string{
		"-V":                        "memcached ",
		"memcached -V":              "memcached ",
		"/opt/bin/memcached -V":     "memcached ",
		"memcached --config any -V": "memcached ",
		"nhcd -V":                   "nhcd ",
		"/nhcd -V":                  "nhcd ",
		"-V --config any":           "nhcd ",
		"--config=any -V":           "nhcd ",
		"--check -V":                "nhcd ",
		"echo another program":      "another program\n",
	} {
		if output, code := runToEnd(t, entrypoint, strings.Fields(words)...); code != 0 || !strings.HasPrefix(output, want) {
			t.Errorf("%s: exited with %d, and printed %q; want %q first", words, code, output, want)
		}
	}
	for words, want := range map[string]string{"": "memcached", "--erase file": "nhcd"} {
		if got := completeCommand(strings.Fields(words))[0]; got != want {
			t.Errorf("%q runs %s, want %s", words, got, want)
		}
	}
}

func TestEntrypointNamesTheCommandThatItCannotRun(t *testing.T) {
	entrypoint := installEntrypoint(t)
	t.Setenv("PATH", filepath.Dir(entrypoint))
	for _, word := range []string{"sh", "", writeConfig(t, "threads: 1")} {
		output, code := runToEnd(t, entrypoint, word)
		if code != 1 || strings.Count(output, "\n") != 1 || !strings.Contains(output, strconv.Quote(word)) || !strings.Contains(output, "--config") {
			t.Errorf("%q: exited with %d, and printed %q", word, code, output)
		}
	}
}

func TestOnlyNHCDInTheImageListensBeyondItsConfiguration(t *testing.T) {
	entrypoint, config := installEntrypoint(t), writeConfig(t, "listen: 127.0.0.1:4000")
	resolves := func(listen, admin, program string, words ...string) {
		t.Helper()
		output, _ := runToEnd(t, program, append(words, "--check", "--config", config)...)
		if !strings.Contains(output, `listen: ["`+listen+`"]`) || !strings.Contains(output, "admin: "+admin) {
			t.Errorf("%s %v resolves to %s; want %s and %s", program, words, output, listen, admin)
		}
	}
	resolves(":11211", `":11280"`, entrypoint)
	resolves(":11211", `":11280"`, binary)
	resolves("127.0.0.1:4000", "off", entrypoint, "memcached")
	t.Setenv("NHCD_ADMIN", "off")
	resolves(":11211", "off", entrypoint)
	t.Setenv(imageVariable, "")
	resolves("127.0.0.1:4000", "off", binary)
}

func TestDaemonStartsThroughTheEntrypoint(t *testing.T) {
	port, pidPath := freePort(t), filepath.Join(t.TempDir(), "pid")
	if output, code := runToEnd(t, installEntrypoint(t), "-d", "-l", "127.0.0.1", "-p", strconv.Itoa(port), "-P", pidPath); code != 0 {
		t.Fatalf("exited with %d, and printed %s", code, output)
	}
	pid, err := strconv.Atoi(strings.TrimSpace(readFile(t, pidPath)))
	testenv.Must(t, err)
	defer func() { _ = syscall.Kill(pid, syscall.SIGKILL) }()
	_, err = launch.ReadStats(t.Context(), fmt.Sprint("127.0.0.1:", port))
	testenv.Must(t, err)
	if words, err := os.ReadFile(fmt.Sprint("/proc/", pid, "/cmdline")); err == nil && !strings.HasPrefix(string(words), "memcached\x00-d\x00") {
		t.Errorf("the daemon runs as %q", words)
	}
}
