package main

import (
	"encoding/json"
	"fmt"
	"net"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"nhcd/internal/launch"
	"nhcd/internal/testenv"
)

const withFlash = "tiers:\n- {kind: dram, size: 8MiB}\n- {kind: flash, size: 16MiB, path: $DIR/new/flash}\n"

func TestCheckPrintsWhatItResolvesToAndTouchesNothing(t *testing.T) {
	config := writeConfig(t, withFlash)
	t.Chdir(filepath.Dir(config))
	t.Setenv("NHCD_NHC_SCHEDULER", "orthus")
	output, code := runToEnd(t, binary, "--check", "--config", config, "-m", "32", "-d", "-P", "pid", "-s", "socket", "-e", "memory")
	for _, want := range []string{"size: 32MiB", "scheduler: orthus", `listen: ["unix:socket"]`, "min_ttl: 5s"} {
		if code != 0 || !strings.Contains(output, want) {
			t.Errorf("exited with %d, and %q is not in %s", code, want, output)
		}
	}
	if files, _ := os.ReadDir("."); len(files) != 1 {
		t.Errorf("the folder now has %v", files)
	}

	s := startBinary(t, "--config", config)
	if output, code := runToEnd(t, binary, "--check", "--config", config, "-l", s.Address); code != 0 {
		t.Errorf("beside the running server: %s", output)
	}
}

func TestCheckFindsWhatWouldStopTheStart(t *testing.T) {
	for yaml, want := range map[string]string{
		"thread: 1":                   "did you mean threads?",
		"tls: {cert: $DIR/none}":      "tls.cert:",
		"auth: {file: $DIR/none}":     "auth.file",
		"$DIR/new/flash $DIR":         "tiers[1].path:",
		"new/flash config.yaml":       "left untouched",
		"new/flash config.yaml/flash": "tiers[1].path:",
		"listen: unix:$DIR/none/s":    "listen: unix:",
		"admin: 127.0.0.1:11211":      "admin: clients are served",
		"new/flash new/":              "is a folder",
		"16MiB 16TiB":                 "tiers[1].size: no disk space",
	} {
		if old, replacement, _ := strings.Cut(yaml, " "); !strings.HasSuffix(old, ":") {
			yaml = strings.Replace(withFlash, old, replacement, 1)
		}
		if output, code := runToEnd(t, binary, "--check", "--config", writeConfig(t, yaml)); code != 1 || !strings.Contains(output, want) {
			t.Errorf("%q: exited with %d, and printed %q; want %q", yaml, code, output, want)
		}
	}
}

func TestCheckTakesNoneForALimitAndWarnsOfAnUnknownVariable(t *testing.T) {
	t.Setenv("NHCD_VERSION", "2")
	output, code := runToEnd(t, binary, "--check", "--config", writeConfig(t, "admin: none\nmax_downtime: none\nidle_timeout: Unlimited"))
	for _, want := range []string{"NHCD_VERSION sets no key", "admin: off", "max_downtime: none", "idle_timeout: none"} {
		if code != 0 || !strings.Contains(output, want) {
			t.Errorf("exited with %d, and %q is not in %s", code, want, output)
		}
	}
}

func TestJSONLogSaysWhatWasObtained(t *testing.T) {
	config := writeConfig(t, "log_format: json\nadmin: 127.0.0.1:0\n"+withFlash+"- {kind: pmem, size: 16MiB, path: $DIR/pmem}")
	s := startBinary(t, "--config", config)
	failure, _ := runToEnd(t, binary, "--config", config, "-p", "-1")
	log, err := s.Stop(syscall.SIGTERM)
	testenv.Must(t, err)
	var facts []string
	for line := range strings.Lines(log + failure) {
		var fields map[string]any
		if err := json.Unmarshal([]byte(line), &fields); err != nil {
			t.Errorf("%q is not JSON", line)
		}
		facts = append(facts, fmt.Sprint(fields["msg"], ",", fields["engine"] != nil, ",", fields["access"], ",", fields["address"]))
	}
	for _, want := range []string{"listening,true,<nil>," + s.Address, " I/O", "DAX", "admin is listening", "exiting"} {
		if !strings.Contains(strings.Join(facts, "\n"), want) {
			t.Errorf("%q is not in %q", want, facts)
		}
	}
}

func TestHangupReloadsTheNHCSettings(t *testing.T) {
	config := writeConfig(t, withFlash)
	s := startBinary(t, "--config", config)
	rest := readFile(t, config)
	reload := func(yaml string) {
		testenv.Must(t, os.WriteFile(config+".new", []byte(yaml+"\n"+rest), 0o600))
		testenv.Must(t, os.Rename(config+".new", config))
		testenv.Must(t, syscall.Kill(s.PID(), syscall.SIGHUP))
	}
	routing := func() string {
		stats, err := launch.ReadStats(t.Context(), s.Address)
		testenv.Must(t, err)
		return stats["nhc_dram_state"] + " " + stats["nhc_dram_load_admit"] + " " + stats["max_connections"]
	}
	reload("nhc: {scheduler: fixed, load_admit: 0.25}\nmax_connections: 7")
	testenv.Eventually(t, "the fixed split", func() bool { return routing() == "fixed 0.250 1024" })
	reload("nhc: {scheduler: off, lode_admit: 1}")
	testenv.Eventually(t, "the refusal", func() bool { return strings.Contains(s.Log(), "did you mean load_admit?") })
	if got := routing(); got != "fixed 0.250 1024" || !strings.Contains(s.Log(), `take a restart" keys=max_connections`+"\n") {
		t.Errorf("the routing is %s, and the log %s", got, s.Log())
	}
	reload("nhc: {step: 0.5}")
	testenv.Eventually(t, "the warning", func() bool { return strings.Contains(s.Log(), "nhc.step has no effect") })
	reload("")
	testenv.Eventually(t, "the default scheduler", func() bool { return routing() == "caching 1.000 1024" })
}

func TestSecondSignalCutsAStopShortButAnEchoOrAHookDoesNot(t *testing.T) {
	t.Parallel()
	for _, story := range []struct {
		first syscall.Signal
		pause time.Duration
		cut   bool
	}{{syscall.SIGINT, 0, false}, {syscall.SIGINT, 2 * echoTime, true}, {syscall.SIGUSR1, 2 * echoTime, false}} {
		s := startBinary(t, "--config", writeConfig(t, strings.Replace(withFlash, "kind: flash", "kind: flash, emulate: {write_bandwidth: 500KB/s}", 1)))
		c := dial(t, s.Address)
		for key := range 100 {
			c.ask(fmt.Sprintf("set %d 0 0 10000\r\n%s\r\n", key, strings.Repeat("v", 10_000)))
		}
		testenv.Must(t, syscall.Kill(s.PID(), story.first))
		time.Sleep(story.pause)
		if log, err := s.Stop(syscall.SIGTERM); (err != nil) != story.cut || strings.Contains(log, "saved DRAM") == story.cut {
			t.Errorf("after %v: %v, %s", story, err, log)
		}
	}
}

func TestServiceManagerHearsOfTheStartAndTheStop(t *testing.T) {
	t.Chdir(t.TempDir())
	t.Setenv("NOTIFY_SOCKET", "notify")
	manager, err := net.ListenUnixgram("unixgram", &net.UnixAddr{Name: "notify"})
	testenv.Must(t, err)
	defer manager.Close()
	testenv.Must(t, manager.SetDeadline(time.Now().Add(time.Minute)))
	_, err = startBinary(t).Stop(syscall.SIGTERM)
	testenv.Must(t, err)
	for _, want := range []string{"READY=1", "STOPPING=1"} {
		message := make([]byte, 100)
		if n, err := manager.Read(message); string(message[:n]) != want {
			t.Fatalf("got %q, %v; want %s", message[:n], err, want)
		}
	}
}
