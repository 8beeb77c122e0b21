package nhc

import (
	"testing"
	"time"

	"nhcd/internal/command"
	"nhcd/internal/testenv"
)

func TestFailedShedReadIsServedFromAbove(t *testing.T) {
	r := newRig(t, shedAll+allWriteThrough)
	r.fill(0, 200)
	r.devices["flash"].failReads.Store(true)
	r.wantHits(0, 100)
	r.devices["pmem"].failReads.Store(true)
	r.wantHits(100, 200)
	r.wantStats(map[string]int{"tier_dram_reads": 200, "tier_flash_errors": 200, "evictions": 0})
}

func TestUnreadableOnlyCopyIsAMissAndIsCounted(t *testing.T) {
	r := newRig(t, classic+withPolicies("write-around", "write-around"))
	r.fill(0, 2)
	r.devices["flash"].failReads.Store(true)
	if r.hits(0, 1) != 0 || r.apply(command.Command{Kind: command.Append, Key: keyOf(1)}) != command.NotStored {
		t.Error("an unreadable item was found")
	}
	r.wantStats(map[string]int{"evictions_error": 2, "tier_flash_evictions": 2, "curr_items": 0})
}

func TestTierThatFailsWritesIsSkippedUntilItWorks(t *testing.T) {
	r := newRig(t, classic+threeTiers)
	r.devices["pmem"].failWrites.Store(true)
	r.fill(0, 10_000)
	r.wantHits(0, 10_000)
	if state := r.text("tier_pmem_state"); state != "failed" {
		t.Errorf("the state is %s", state)
	}
	r.devices["pmem"].failWrites.Store(false)
	r.fill(10_000, 15_000)
	if state := r.text("tier_pmem_state"); state != "ok" || r.stat("tier_pmem_items") == 0 {
		t.Errorf("the state is %s, with %d items", state, r.stat("tier_pmem_items"))
	}
}

func TestWritersWaitForAStuckTierOnlySoLong(t *testing.T) {
	const keys = 10_000
	r := newRig(t, classic+twoTiers, func(c *Cache) { c.patience = 500 * time.Millisecond })
	r.devices["flash"].refuseWrites.Store(true)
	r.fill(0, keys)
	testenv.Eventually(t, "every lost item to be counted as a timeout", func() bool {
		return r.stat("evictions_timeout") > 0 && r.stat("curr_items")+r.stat("evictions_timeout") == keys
	})
}

func TestSegmentThatCannotBeReadIsStillReclaimed(t *testing.T) {
	r := newRig(t, classic+threeTiers)
	r.devices["pmem"].failReads.Store(true)
	r.fill(0, 10_000)
	r.devices["pmem"].failReads.Store(false)
	testenv.Eventually(t, "every lost item to be counted as an error", func() bool {
		return r.stat("evictions_error") > 0 && r.hits(0, 10_000)+r.stat("evictions_error") == 10_000
	})
}
