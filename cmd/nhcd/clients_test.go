package main

import (
	"errors"
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/bradfitz/gomemcache/memcache"

	"nhcd/internal/launch"
	"nhcd/internal/testenv"
)

func startSmallTiers(t *testing.T) *launch.Server {
	return startBinary(t, "--config", writeConfig(t, `tiers:
- {kind: dram, size: 2MiB}
- {kind: pmem, size: 8MiB, path: $DIR/pmem}
- {kind: flash, size: 64MiB, path: $DIR/flash}`))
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

func TestPymemcache(t *testing.T) {
	// Debian's packages are for its own Python, which may not be first on the path.
	python := testenv.Program(t, "PYTHON", "/usr/bin/python3", "python3")
	if _, code := runToEnd(t, python, "-c", "import pymemcache"); code != 0 {
		testenv.Missing(t, "%s has no pymemcache; install python3-pymemcache, or set PYTHON", python)
	}
	if output, code := runToEnd(t, python, "testdata/use_pymemcache.py", startSmallTiers(t).Address); code != 0 {
		t.Error(output)
	}
}
