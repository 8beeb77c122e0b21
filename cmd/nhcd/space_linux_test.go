package main

import (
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
