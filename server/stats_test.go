package server

import (
	"fmt"
	"maps"
	"strings"
	"testing"
	"time"

	"nhcd/internal/testenv"
)

func TestPlainStatsOfMemcachedLeaveOurRowsToTheirGroups(t *testing.T) {
	full := connect(t, start(t, "auto", smallTiers)).stats("")
	c := connect(t, start(t, "auto", "plain_stats: memcached"+smallTiers))
	if reply := c.exchange("stats\r\n"); len(reply) > 3300 || strings.Count(reply, "STAT evictions") != 1 || !strings.Contains(reply, "STAT recovering 0") {
		t.Errorf("%d bytes: %s", len(reply), reply)
	}
	all := c.stats("")
	for _, group := range []string{"nhcd", "tiers", "nhc"} {
		maps.Copy(all, c.stats(group))
	}
	for name := range full {
		if all[name] == "" && name != "slab_reassign_evictions_nomem" {
			t.Errorf("%s is in no group", name)
		}
	}
}

func TestDeadItemsAreCountedOnceAndAgesAreReal(t *testing.T) {
	s := start(t, "auto", "max_item_size: 64KiB\ntiers: [{kind: dram, size: 2MiB}]")
	c := connect(t, s)
	want := func(group string, figures ...string) {
		t.Helper()
		stats := c.stats(group)
		for _, figure := range figures {
			if name, value, _ := strings.Cut(figure, "="); stats[name] != value {
				t.Errorf("%s is %s, want %s", name, stats[name], value)
			}
		}
	}
	c.expect("set a 0 -1 1 noreply\r\nv\r\nset b 0 5 1 noreply\r\nv\r\n"+set("c", "v")+"get a a\r\n", "END\r\n")
	want("", "get_expired=1", "get_flushed=0")
	s.clock.Skip(1000 * time.Second)
	testenv.Eventually(t, "the janitor", func() bool { return c.stats("")["reclaimed"] == "1" })
	if age := c.stats("items").Number("items:1:age"); age < 1000 || age > 1100 {
		t.Errorf("the age is %v", age)
	}
	c.expect("get b b\r\nflush_all noreply\r\nget c c absent\r\n", "END\r\nEND\r\n")
	want("", "get_expired=2", "get_flushed=1")

	storeKeys(c, 1500, 1000)
	s.clock.Skip(500 * time.Second)
	for n := 0; c.stats("")["evictions"] == "0"; n++ {
		c.expect(set(fmt.Sprint("new", n), valueOf(0, 60_000)), "")
	}
	if idle := c.stats("items").Number("items:1:evicted_time"); idle < 500 || idle > 600 {
		t.Errorf("the evicted item had been idle for %v", idle)
	}
}

func TestCachedumpListsEveryKey(t *testing.T) {
	const keys = 100_000
	c := connect(t, start(t, "auto", ""))
	var sets strings.Builder
	for n := range keys {
		sets.WriteString(set(fmt.Sprintf("key:%040d", n), valueOf(n, n%100)))
	}
	c.expect(sets.String(), "")
	if listed := strings.Count(c.exchange("stats cachedump 1 0\r\n"), "ITEM "); listed != keys {
		t.Errorf("%d keys are listed", listed)
	}
}
