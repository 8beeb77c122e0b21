package main

import (
	"fmt"
	"os"
	"strconv"
	"strings"
	"syscall"
	"testing"

	"golang.org/x/sys/unix"

	"nhcd/internal/launch"
	"nhcd/internal/testenv"
)

// ramDisk mounts one for a test, and returns its folder.
func ramDisk(t *testing.T, size string) string {
	folder := t.TempDir()
	if err := unix.Mount("tmpfs", folder, "tmpfs", 0, "size="+size); err != nil {
		testenv.Missing(t, "cannot mount a RAM disk: %v", err)
	}
	t.Cleanup(func() { testenv.Must(t, unix.Unmount(folder, unix.MNT_DETACH)) })
	return folder
}

func setMiB(t *testing.T, s *launch.Server, mib int) {
	c, value := dial(t, s.Address), strings.Repeat("v", 2000)
	for n := range mib {
		var sets strings.Builder
		for i := range 500 {
			fmt.Fprintf(&sets, "set %d:%d 0 0 %d noreply\r\n%s\r\n", n, i, len(value), value)
		}
		if reply := c.ask(sets.String()); reply != "" {
			t.Fatal(reply)
		}
	}
}

func currentItems(t *testing.T, s *launch.Server) int {
	stats, err := launch.ReadStats(t.Context(), s.Address)
	testenv.Must(t, err)
	n, err := strconv.Atoi(stats["curr_items"])
	testenv.Must(t, err)
	return n
}

func TestItemsLiveInAMemoryFileThatKeepsItsSize(t *testing.T) {
	t.Parallel()
	file, items := ramDisk(t, "200m")+"/file", 0
	for run := range 2 {
		s := startBinary(t, "-m", "200", "-e", file)
		if got := currentItems(t, s); got < items*99/100 {
			t.Errorf("%d of %d items have come back", got, items)
		}
		if run == 0 {
			setMiB(t, s, 250)
		}
		anonymous, err := s.Resident("RssAnon")
		if testenv.Must(t, err); anonymous > 32<<20 {
			t.Errorf("%d MiB of the memory are anonymous", anonymous>>20)
		}
		items = currentItems(t, s)
		_, err = s.Stop(syscall.SIGUSR1)
		testenv.Must(t, err)
		info, err := os.Stat(file)
		if testenv.Must(t, err); info.Size() != 200<<20 || items < 90_000 {
			t.Errorf("the file has %d bytes and %d items", info.Size(), items)
		}
	}
}

func TestRAMDiskThatIsTooSmallCostsOnlyItemsAtARestart(t *testing.T) {
	file := ramDisk(t, "16m") + "/file"
	s := startBinary(t, "-m", "64", "-e", file)
	if setMiB(t, s, 40); currentItems(t, s) != 20_000 || !strings.Contains(s.Log(), "can take no more") {
		t.Errorf("there are %d items, and the log says %s", currentItems(t, s), s.Log())
	}
	if _, err := s.Stop(syscall.SIGTERM); err == nil || !strings.Contains(s.Log(), "not every item was saved") {
		t.Errorf("the stop came to %v, and the log says %s", err, s.Log())
	}
	if got := currentItems(t, startBinary(t, "-m", "64", "-e", file)); got < 6000 || got > 8200 {
		t.Errorf("%d items have come back", got)
	}
}
