package main

import (
	"fmt"
	"os"
	"runtime"
	"strings"
	"testing"

	"golang.org/x/sys/unix"

	"nhcd/internal/launch"
	"nhcd/internal/testenv"
)

func onEachEngine(t *testing.T, test func(t *testing.T)) {
	engines := []string{"auto", "evio"}
	if runtime.GOOS == "linux" {
		engines = append(engines, "epoll")
	}
	for _, engine := range engines {
		t.Run(engine, func(t *testing.T) {
			t.Setenv("NHCD_ENGINE", engine)
			test(t)
		})
	}
}

func TestClientsAreToldWhenDescriptorsRunOutAndTheOthersStay(t *testing.T) {
	onEachEngine(t, func(t *testing.T) {
		s := startBinary(t, "-t", "2")
		first := dial(t, s.Address)
		first.ask("")
		testenv.Must(t, unix.Prlimit(s.PID(), unix.RLIMIT_NOFILE, &unix.Rlimit{Cur: 64, Max: 64}, nil))
		outcomes := map[string]int{}
		for range 100 {
			c := dial(t, s.Address)
			c.send("mn\r\n")
			outcomes[c.line()]++
		}
		if len(outcomes) != 2 || outcomes["MN\r\n"] < 20 || outcomes["ERROR Too many open connections\r\n"] == 0 {
			t.Errorf("the outcomes were %#v", outcomes)
		}
		first.ask("")
	})
}

func TestLowHardLimitOnOpenFilesGetsAWarning(t *testing.T) {
	script := `ulimit -n 1024; exec "$0" "$@"`
	if os.Geteuid() == 0 { // who could raise it again
		script = strings.Replace(script, "exec", "exec "+testenv.Program(t, "SETPRIV", "setpriv")+" --bounding-set -sys_resource", 1)
	}
	port, err := launch.FreePort(t.Context())
	testenv.Must(t, err)
	s, err := launch.StartAt(t.Context(), fmt.Sprint("127.0.0.1:", port), "sh", nil, "-c", script, binary, "-p", fmt.Sprint(port))
	testenv.Must(t, err)
	if log, err := s.Stop(unix.SIGTERM); err != nil || !strings.Contains(log, "ulimit -n") {
		t.Errorf("%v, with the log %s", err, log)
	}
}

func TestIdleConnectionCostsUnder4KiB(t *testing.T) {
	connections := testenv.Sized[int64](3000, 10_000)
	if limit := new(unix.Rlimit); unix.Getrlimit(unix.RLIMIT_NOFILE, limit) != nil || limit.Cur < uint64(connections+1000) {
		testenv.Missing(t, "ulimit -n is under %d", connections+1000)
	}
	onEachEngine(t, func(t *testing.T) {
		s := startBinary(t, "-t", "2", "-c", fmt.Sprint(connections+100))
		resident := func() int64 {
			bytes, err := s.Resident("VmRSS")
			testenv.Must(t, err)
			return bytes
		}
		// The shared buffers become resident first.
		warm := dial(t, s.Address)
		for range 1000 {
			warm.ask("set k 0 0 20000\r\n" + strings.Repeat("x", 20_000) + "\r\n")
		}
		before := resident()
		for range connections / 100 {
			var batch [100]*client
			for i := range batch {
				batch[i] = dial(t, s.Address)
			}
			for _, c := range batch {
				c.ask("get k\r\n")
			}
		}
		each := (resident() - before) / connections
		if t.Logf("%d bytes each", each); each >= 4096 {
			t.Fail()
		}
	})
}

func TestAutoTakesEpollWhereIOUringIsDenied(t *testing.T) {
	var s *launch.Server
	testenv.Must(t, launch.WithoutIOUring(func() (err error) {
		s, err = launch.Start(t.Context(), binary, nil, "-t", "1")
		return err
	}))
	stats, err := launch.ReadStats(t.Context(), s.Address)
	log, stopErr := s.Stop(unix.SIGTERM)
	if err != nil || stopErr != nil || stats["engine"] != "epoll" || !strings.Contains(log, "io_uring is not available, so the engine is epoll") {
		t.Errorf("%v, %v; the engine is %s, and the log %s", err, stopErr, stats["engine"], log)
	}
}
