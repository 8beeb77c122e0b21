package server

import (
	"fmt"
	"path/filepath"
	"regexp"
	"strings"
	"syscall"
	"testing"
	"time"

	"nhcd/internal/launch"
	"nhcd/internal/testenv"
)

func startMemcached(t *testing.T, flags ...string) *client {
	flags = append(flags, "-m", "512", "-t", "1", "-o", "no_lru_maintainer")
	m, err := launch.Start(t.Context(), testenv.Program(t, "MEMCACHED", "memcached"), nil, flags...)
	testenv.Must(t, err)
	t.Cleanup(func() { _, _ = m.Stop(syscall.SIGKILL) })
	return dial(t, "tcp", m.Address)
}

func TestRepliesMatchMemcached(t *testing.T) {
	testenv.Bulk(t)
	onEachEngine(t, func(t *testing.T, engine string) {
		t.Parallel()
		memcached := startMemcached(t)
		nhcd := connect(t, start(t, engine, "nhc: {scheduler: fixed, load_admit: 0.7}"+smallTiers))
		s := newStream(t, func() int64 { return time.Now().Unix() })
		s.fixedWidth = true
		compare(t, nhcd, memcached, s, func(int) {})
		nhcd.expectReadsFrom("dram", "pmem", "flash")
	})
}

// These are the mistakes and limits that memcached 1.6.18 and 1.6.45 treat alike.
func TestErrorsMatchMemcachedAndLeaveTheConnectionUsable(t *testing.T) {
	longKey := strings.Repeat("k", 251)
	requests := []string{
		"bogus\r\n", "GET n\r\n", "stats bogus\r\n", "delete " + longKey + "\r\n",
		"incr " + longKey + " 1\r\n", "touch " + longKey + " 1\r\n", "get n\n", "get   n  \r\n",
		"set n 0 0 -1\r\n", "set n 0 0 many\r\n", "set n 0 0 1\r\nxyz", "set n 0 0 0\r\n\r\n", "set n 4294967295 0 1\r\nx\r\n",
		"incr n -1\r\n", "incr n x\r\n", "incr n 18446744073709551615\r\n", "incr n 18446744073709551616\r\n", "decr n 99\r\n",
		"incr n x noreply\r\n", "touch n soon\r\n", "gat soon n\r\n", "delete n 0\r\n", "flush_all soon\r\n",
		"flush_all 0 noreply\r\n", "verbosity 0\r\n", "verbosity 0 noreply\r\n",
	}
	for _, verb := range []string{"set", "add", "append"} {
		for _, size := range []int{1<<20 - 62, 1<<20 - 61, 1<<20 - 60, 1<<20 - 59, 2 << 20} {
			requests = append(requests, fmt.Sprintf("%s n 0 0 %d\r\n%s\r\n", verb, size, valueOf(0, size)))
		}
	}
	onEachEngine(t, func(t *testing.T, engine string) {
		memcached, nhcd := startMemcached(t), connect(t, start(t, engine, ""))
		for _, request := range requests {
			script := set("n", "10") + request + "get n\r\n"
			if got, want := nhcd.exchange(script), memcached.exchange(script); got != want {
				t.Errorf("%.40q: %s", request, difference(got, want))
			}
		}
	})
}

func TestStatsHaveMemcachedsKeys(t *testing.T) {
	nhcd := connect(t, start(t, "auto", smallTiers))
	memcached := startMemcached(t, "-o", "ext_page_size=8,ext_path="+filepath.Join(t.TempDir(), "flash:64m"))
	nhcd.expect(set("k", "v"), "")
	memcached.expect(set("k", "v"), "")
	// These describe extstore's tuning, the proxy, and the parts of memcached's LRU lists.
	foreign := regexp.MustCompile(`^(ext_|proxy_|slab_automove_free|drop_priv)|^items:1:(number_|age_|hits_to|moves_|lrutail|direct|crawler_items)`)
	for _, group := range []string{"", "settings", "items", "slabs", "sizes"} {
		ours := nhcd.stats(group)
		for name := range memcached.stats(group) {
			if _, ok := ours[name]; !ok && !foreign.MatchString(name) {
				t.Errorf("stats %s lacks %s", group, name)
			}
		}
	}
}
