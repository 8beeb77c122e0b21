package main

import (
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/bradfitz/gomemcache/memcache"

	"nhcd/internal/launch"
	"nhcd/internal/testenv"
)

func startSmallTiers(t *testing.T, flags ...string) *launch.Server {
	return startBinary(t, append(flags, "--config", writeConfig(t, `tiers:
- {kind: dram, size: 2MiB}
- {kind: pmem, size: 8MiB, path: $DIR/pmem}
- {kind: flash, size: 64MiB, path: $DIR/flash}`))...)
}

func TestGomemcache(t *testing.T) {
	c := memcache.New(startSmallTiers(t).Address)
	c.Timeout = time.Minute
	testenv.Must(t, c.Ping())
	testenv.Must(t, c.Add(&memcache.Item{Key: "n", Value: []byte("1"), Flags: 7, Expiration: 1000}))
	stale, err := c.Get("n")
	testenv.Must(t, err)

	keys := make([]string, 2000)
	for i := range keys {
		keys[i] = fmt.Sprintf("%010d", i)
		testenv.Must(t, c.Set(&memcache.Item{Key: keys[i], Value: []byte(strings.Repeat(keys[i], 1000))}))
	}
	items, err := c.GetMulti(keys)
	testenv.Must(t, err)
	for _, key := range keys {
		if items[key] == nil || string(items[key].Value) != strings.Repeat(key, 1000) {
			t.Fatalf("%s is missing or wrong", key)
		}
	}

	testenv.Must(t, c.Append(&memcache.Item{Key: "n", Value: []byte("0")}))
	_, err = c.Increment("n", 5)
	testenv.Must(t, err)
	if err := c.CompareAndSwap(stale); !errors.Is(err, memcache.ErrCASConflict) {
		t.Errorf("a stale CAS gave %v", err)
	}
	current, err := c.Get("n")
	if testenv.Must(t, err); string(current.Value) != "15" || current.Flags != 7 {
		t.Errorf("got %q with flags %d, want 15 with 7", current.Value, current.Flags)
	}
	testenv.Must(t, errors.Join(c.CompareAndSwap(current), c.Touch("n", 0), c.Delete("n"), c.FlushAll()))
	if _, err := c.Get(keys[0]); !errors.Is(err, memcache.ErrCacheMiss) {
		t.Errorf("a flushed key gave %v", err)
	}
}

// A script gets the server's address and its own arguments, and fails with a message.
func TestClientsInOtherLanguages(t *testing.T) {
	t.Parallel()
	// Debian's packages are for its own Python, which may not be first on the path.
	interpreters := map[string][]string{"PYTHON": {"/usr/bin/python3", "python3"}, "PHP": {"php"}, "RUBY": {"ruby"}}
	for _, client := range []struct{ variable, debianPackage, flag, probe, script string }{
		{"PYTHON", "python3-pymemcache", "-c", "import pymemcache", "use_pymemcache.py"},
		{"PYTHON", "python3-pylibmc", "-c", "import pylibmc", "use_pylibmc.py text"},
		{"PYTHON", "python3-pylibmc", "-c", "import pylibmc", "use_pylibmc.py binary"},
		{"PHP", "php-memcached", "-r", "new Memcached;", "use_memcached.php text"},
		{"PHP", "php-memcached", "-r", "new Memcached;", "use_memcached.php binary"},
		{"RUBY", "ruby-dalli", "-e", "require 'dalli'", "use_dalli.rb"},
	} {
		t.Run(client.script, func(t *testing.T) {
			interpreter := testenv.Program(t, client.variable, interpreters[client.variable]...)
			if _, code := runToEnd(t, interpreter, client.flag, client.probe); code != 0 {
				testenv.Missing(t, "%s lacks its client; install %s, or set %s", interpreter, client.debianPackage, client.variable)
			}
			args := slices.Insert(strings.Fields("testdata/"+client.script), 1, startSmallTiers(t).Address)
			if output, code := runToEnd(t, interpreter, args...); code != 0 {
				t.Error(output)
			}
		})
	}
}

func TestMemcachedTool(t *testing.T) {
	tool := testenv.Program(t, "MEMCACHED_TOOL", "memcached-tool", "/usr/share/memcached/scripts/memcached-tool")
	address := startSmallTiers(t, "-o", "track_sizes").Address
	c := memcache.New(address)
	c.Timeout = time.Minute
	for i := range 2000 {
		testenv.Must(t, c.Set(&memcache.Item{Key: fmt.Sprint("key", i), Value: make([]byte, 10_000), Flags: 3}))
	}
	for mode, want := range map[string]string{
		"display": `\s1\s.*\s2000\s`, "stats": `curr_items\s+2000`, "settings": `item_size_max\s+1048576`,
		"sizes": `10080\s+2000`, "dump": `(?s)add key0 3 0 10000\r\n`, "keys": `key=key1999 `,
	} {
		if output, code := runToEnd(t, tool, address, mode); code != 0 || !regexp.MustCompile(want).MatchString(output) {
			t.Errorf("%s exited with %d, and printed %.500q", mode, code, output)
		}
	}
}
