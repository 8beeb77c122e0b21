package main

import (
	"os"
	"strings"
	"syscall"
	"testing"

	"nhcd/internal/launch"
	"nhcd/internal/testenv"
)

func TestExtPathsAboveTheFreeDiskShareItAndStayWarm(t *testing.T) {
	folder := ramDisk(t, "100m")
	t.Setenv("NHCD_RESTART", "warm")
	flags := []string{"-m", "16", "-o", "ext_path=" + folder + "/a:10T,ext_path=" + folder + "/b:5T"}
	if output, code := runToEnd(t, binary, append(flags, "--check")...); code != 0 || !strings.Contains(output, "so it gets less") {
		t.Errorf("--check exited with %d, and printed %s", code, output)
	}
	for run := range 2 {
		s := startBinary(t, flags...)
		if run == 0 {
			setMiB(t, s, 50)
		}
		stats, err := launch.ReadStats(t.Context(), s.Address)
		if testenv.Must(t, err); currentItems(t, s) != 25_000 || stats.Number("extstore_limit_maxbytes") > 90<<20 || stats.Number("extstore_limit_maxbytes") < 85<<20 {
			t.Errorf("run %d has %d items, and %s bytes of flash", run, currentItems(t, s), stats["extstore_limit_maxbytes"])
		}
		_, err = s.Stop(syscall.SIGTERM)
		testenv.Must(t, err)
	}
}

func TestExtPathLeavesRoomForAMemoryFileOnItsVolume(t *testing.T) {
	folder := ramDisk(t, "100m")
	flags := []string{"-m", "48", "-e", folder + "/memory", "-o", "ext_path=" + folder + "/flash:96m"}
	s := startBinary(t, flags...)
	setMiB(t, s, 120)
	held := currentItems(t, s)
	_, err := s.Stop(syscall.SIGTERM)
	if got := currentItems(t, startBinary(t, flags...)); err != nil || got < held*95/100 || held < 35_000 {
		t.Errorf("%d of %d items have come back, after %v", got, held, err)
	}
}

func TestFullDiskUnderExtPathStopsNoStart(t *testing.T) {
	folder := ramDisk(t, "16m")
	_, err := startBinary(t, "-o", "ext_path="+folder+"/used:1g").Stop(syscall.SIGTERM)
	testenv.Must(t, err)
	if os.WriteFile(folder+"/filler", make([]byte, 16<<20), 0o600) == nil {
		t.Fatal("the disk is not full")
	}
	for _, name := range []string{"/used", "/new"} {
		s := startBinary(t, "-o", "ext_path="+folder+name+":1g")
		if setMiB(t, s, 1); currentItems(t, s) != 500 {
			t.Errorf("the log says %s", s.Log())
		}
	}
}
