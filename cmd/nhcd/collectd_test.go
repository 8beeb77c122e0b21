package main

import (
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"nhcd/internal/testenv"
)

// collectd reads 4,096 bytes of stats, and reports nothing if there are more.
func TestCollectdReadsAServerWithFlash(t *testing.T) {
	program, folder := testenv.Program(t, "COLLECTD", "collectd", "/usr/sbin/collectd"), t.TempDir()
	t.Setenv("NHCD_PLAIN_STATS", "memcached")
	s := startBinary(t, "-o", "ext_path="+folder+"/flash:64M")
	dial(t, s.Address).ask("set a 0 0 1\r\n1\r\nset b 0 0 1\r\n2\r\nget a b a absent\r\n")
	host, port, err := net.SplitHostPort(s.Address)
	testenv.Must(t, err)

	config, logPath := filepath.Join(folder, "collectd.conf"), filepath.Join(folder, "log")
	testenv.Must(t, os.WriteFile(config, fmt.Appendf(nil, `Hostname "test"
FQDNLookup false
BaseDir %q
Interval 0.1
LoadPlugin memcached
LoadPlugin csv
<Plugin memcached>
  <Instance "cache">
    Address %q
    Port %q
  </Instance>
</Plugin>
<Plugin csv>
  DataDir "stderr"
</Plugin>
`, folder, host, port), 0o600))
	log, err := os.Create(logPath)
	testenv.Must(t, err)
	defer log.Close()
	collectd := exec.CommandContext(t.Context(), program, "-f", "-C", config)
	collectd.Stdout, collectd.Stderr = log, log
	testenv.Must(t, collectd.Start())
	t.Cleanup(func() { _ = collectd.Wait() }) // the end of the test has killed it

	// Once a metric has come twice, the whole of the first reading is in the log.
	var text string
	testenv.Eventually(t, "two readings or a complaint", func() bool {
		text = readFile(t, logPath)
		return strings.Count(text, "/memcached_items-current ") > 1 || strings.Contains(text, "read-function of plugin")
	})
	values := map[string]string{}
	for line := range strings.Lines(text) {
		if words := strings.Fields(line); len(words) == 4 && words[0] == "PUTVAL" {
			_, values[filepath.Base(words[1])], _ = strings.Cut(words[3], ":")
		}
	}
	for metric, want := range map[string]string{
		"memcached_items-current": "2.000000", "memcached_command-set": "2",
		"memcached_ops-hits": "3", "memcached_ops-misses": "1", "memcached_ops-evictions": "0",
	} {
		if values[metric] != want {
			t.Fatalf("%s is %q, want %s; collectd printed %s", metric, values[metric], want, text)
		}
	}
}
