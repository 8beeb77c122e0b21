package nhc

import (
	"fmt"
	"strings"
	"testing"

	"nhcd/internal/command"
)

func withPolicies(dram, pmem string) string {
	return strings.NewReplacer("kind: dram", "kind: dram, write_policy: "+dram, "kind: pmem", "kind: pmem, write_policy: "+pmem).Replace(threeTiers)
}

var allWriteThrough = withPolicies("write-through", "write-through")

func TestWritePoliciesDecideWhereAnAcknowledgedWriteIs(t *testing.T) {
	for _, c := range []struct{ dram, pmem, want string }{
		{"write-back", "write-through", "dram"},
		{"write-through", "write-back", "dram pmem"},
		{"write-through", "write-through", "dram pmem flash"},
		{"write-through", "write-around", "dram flash"},
		{"write-around", "write-back", "pmem"},
		{"write-around", "write-through", "pmem flash"},
		{"write-around", "write-around", "flash"},
	} {
		t.Run(c.dram+" "+c.pmem, func(t *testing.T) {
			r := newRig(t, classic+withPolicies(c.dram, c.pmem))
			if r.fill(0, 1); r.tiersOf(0) != c.want {
				t.Errorf("the item is in %q, want %q", r.tiersOf(0), c.want)
			}
		})
	}
}

func TestLoadAdmitSplitsHitsAndAShedReadMayBeShedAgain(t *testing.T) {
	r := newRig(t, "nhc: {scheduler: fixed, load_admit: 0.75}\n"+allWriteThrough)
	r.fill(0, 100)
	for range 400 {
		r.wantHits(0, 100)
	}
	for name, share := range map[string]float64{"dram": 0.75, "pmem": 0.25 * 0.75, "flash": 0.25 * 0.25} {
		if got := float64(r.stat("tier_"+name+"_reads")) / 40_000; got < share-0.02 || got > share+0.02 {
			t.Errorf("%s served %.3f of the reads, want %.3f", name, got, share)
		}
	}
	r.wantStats(map[string]int{
		"nhc_dram_hits": 40_000, "nhc_dram_shed": r.stat("nhc_pmem_hits"), "nhc_pmem_shed": r.stat("tier_flash_reads"),
		"nhc_dram_shed_blocked": 0, "tier_dram_dirty_items": 0, "get_hits": 40_000,
	})
}

func TestDirtyItemIsNotShedUntilItHasBeenMirrored(t *testing.T) {
	r := newRig(t, shedAll+twoTiers)
	for version := 1; version <= 2; version++ {
		r.set(0, 100*version, 0)
		r.wantStats(map[string]int{"tier_dram_dirty_items": 1, "tier_flash_items": 0})
		r.wantHits(0, 1)
		r.awaitTiers(0, "dram flash")
		if r.wantHits(0, 1); len(r.value) != 100*version {
			t.Fatalf("version %d was shed to a copy of %d bytes", version, len(r.value))
		}
		r.wantStats(map[string]int{"nhc_dram_shed_blocked": version, "nhc_dram_shed": version, "tier_flash_reads": version})
	}
}

func TestDataAdmitDecidesWhetherAMissIsCopiedUp(t *testing.T) {
	for admit, want := range map[bool]string{true: "dram pmem flash", false: "flash"} {
		t.Run(want, func(t *testing.T) {
			r := newRig(t, fmt.Sprintf("nhc: {scheduler: fixed, data_admit: %v}\n", admit)+withPolicies("write-around", "write-around"))
			r.fill(0, 1)
			r.wantHits(0, 1)
			r.awaitTiers(0, want)
			outcome := map[bool]string{true: "promotions", false: "bypassed"}[admit]
			r.wantStats(map[string]int{"nhc_dram_misses": 1, "nhc_pmem_misses": 1, "nhc_dram_" + outcome: 1, "nhc_pmem_" + outcome: 1})
		})
	}
}

func TestChangeWaitsForTheClientsEarlierRead(t *testing.T) {
	r := newRig(t, noPromoter+twoTiers)
	r.fill(0, 10_000)
	op := r.client.Get(keyOf(0), r.hash(keyOf(0)), r)
	if op == nil {
		t.Fatalf("key 0 is in %q, and was read without waiting", r.tiersOf(0))
	}
	r.apply(command.Command{Kind: command.Delete, Key: keyOf(0)})
	if r.finish(op); !r.found || r.hits(0, 1) != 0 {
		t.Error("the get and the delete took effect out of order")
	}
}

func TestReadInFlightDoesNotBringBackWhatAnotherClientOverwrote(t *testing.T) {
	r := newRig(t, classic+twoTiers)
	r.fill(0, 10_000)
	op := r.worker.NewClient(func() {}).Get(keyOf(0), r.hash(keyOf(0)), r)
	if op == nil {
		t.Fatalf("key 0 is in %q, and was read without waiting", r.tiersOf(0))
	}
	r.apply(command.Command{Kind: command.Discard, Key: keyOf(0)})
	if r.finish(op); r.hits(0, 1) != 0 {
		t.Error("the old value was promoted")
	}
}

func TestKeysWithOneHashNeverGetEachOthersValue(t *testing.T) {
	for _, policy := range []string{"write-back", "write-around"} {
		t.Run(policy, func(t *testing.T) {
			r := newRig(t, noPromoter+withPolicies(policy, policy))
			r.fill(0, 1)
			other, hash := []byte("other"), r.hash(keyOf(0))
			if r.lookUp(other, hash) || r.apply(command.Command{Kind: command.Delete, Key: other, Hash: hash}) != command.NotFound {
				t.Fatal("another key's item was found")
			}
			r.wantHits(0, 1)
			if r.apply(command.Command{Kind: command.Add, Key: other, Hash: hash}) != command.Done || r.hits(0, 1) != 0 {
				t.Error("the later key did not take the earlier one's place")
			}
			r.wantStats(map[string]int{"evictions_collision": 1, "curr_items": 1})
		})
	}
}
