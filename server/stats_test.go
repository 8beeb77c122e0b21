package server

import (
	"maps"
	"strings"
	"testing"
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
