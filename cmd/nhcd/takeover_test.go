package main

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"nhcd/internal/launch"
	"nhcd/internal/testenv"
)

func TestFilesThatMemcachedHasWrittenAreTakenOverOnceItHasGone(t *testing.T) {
	t.Parallel()
	memcached := testenv.Program(t, "MEMCACHED", "memcached")
	for name, c := range testenv.OneIn(t, 2, map[string]struct {
		flags     string
		valueSize int
		end       syscall.Signal
	}{
		"extstore":               {"-o ext_path=$FILE:256m,ext_item_age=0,ext_wbuf_size=2", 20_000, syscall.SIGTERM},
		"extstore, large values": {"-I 5m -o ext_path=$FILE:256m,ext_item_age=0,ext_wbuf_size=8", 1_500_000, syscall.SIGKILL},
		"memory file":            {"-e $FILE", 3000, syscall.SIGUSR1},
		"memory file, no_modern": {"-e $FILE -o no_modern", 3000, syscall.SIGKILL},
		"memory file, killed":    {"-I 5m -e $FILE", 1_500_000, syscall.SIGKILL},
	}) {
		t.Run(name, func(t *testing.T) {
			file := filepath.Join(t.TempDir(), "file")
			flags := strings.Fields("-m 48 " + strings.ReplaceAll(c.flags, "$FILE", file))
			old, err := launch.Start(t.Context(), memcached, nil, flags...)
			testenv.Must(t, err)
			defer old.Stop(syscall.SIGKILL) //nolint:errcheck // it has been stopped by then
			client, n := dial(t, old.Address), 0
			testenv.Eventually(t, "memcached to fill the file", func() bool {
				n++
				client.ask(fmt.Sprintf("set %d 0 0 %d\r\n%s\r\n", n, c.valueSize, strings.Repeat("4", c.valueSize)))
				info, _ := os.Stat(file)
				return n*c.valueSize > 10<<20 && info.Size() > 0
			})
			if output, code := runToEnd(t, binary, append(flags, "-p", "-1")...); code != 1 || !strings.Contains(output, "in use") {
				t.Errorf("beside memcached it exited with %d, and printed %s", code, output)
			}
			_, _ = old.Stop(c.end) // the start shows how that went

			if output, code := runToEnd(t, binary, append(flags, "--check")...); code != 0 {
				t.Error(output)
			}
			s := startBinary(t, flags...)
			if got := dial(t, s.Address).ask("mg 1\r\n"); got != "EN\r\n" || !strings.Contains(s.Log(), "taking over") {
				t.Errorf("a key gives %q, and the log says %s", got, s.Log())
			}
			if _, err := os.Stat(file + ".meta"); err == nil {
				t.Error("the metadata is still there")
			}
		})
	}
}

func TestFilesOfMemcachedsFlagsAreMadeForTheUserOfU(t *testing.T) {
	if os.Geteuid() != 0 {
		testenv.Missing(t, "-u takes root")
	}
	folder := t.TempDir()
	startBinary(t, "-u", "nobody", "-e", folder+"/memory", "-o", "ext_path="+folder+"/flash:8m")
	for _, name := range []string{"/memory", "/flash"} {
		var stat syscall.Stat_t
		if testenv.Must(t, syscall.Stat(folder+name, &stat)); stat.Uid == 0 {
			t.Errorf("%s is root's", name)
		}
	}
}
