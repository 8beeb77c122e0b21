package nhc

import (
	"os"
	"sync/atomic"
	"syscall"
	"testing"

	"nhcd/internal/command"
	"nhcd/internal/testenv"
	"nhcd/internal/wait"
	"nhcd/nhc/internal/store"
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

func (r *rig) awaitState(tier, want string) {
	r.t.Helper()
	testenv.Eventually(r.t, tier+" to be "+want, func() bool { return r.text("tier_"+tier+"_state") == want })
}

func TestManyReadsOfOneBadPlaceDoNotTakeTheTierOut(t *testing.T) {
	r := newRig(t, noPromoter+aroundToFlash("8MiB"))
	r.fill(0, 100)
	r.catalog.Stores[1].Drives[0].Log.Flush()
	var ops []*Op
	for range 2 * store.MaxReadErrors {
		ops = append(ops, r.client.Get(keyOf(0), r.hash(keyOf(0)), r))
	}
	r.worker.Submit()
	failed := r.reads[0]
	r.reads, failed.Err = r.reads[1:], syscall.EIO
	failed.Finish()
	for _, op := range ops {
		r.finish(op)
	}
	r.wantStats(map[string]int{"evictions": 1})
	r.wantHits(1, 100)
}

func TestTierThatFailsWritesIsSkippedUntilItWorks(t *testing.T) {
	r := newRig(t, classic+threeTiers)
	r.devices["pmem"].failWrites.Store(true)
	r.fill(0, 10_000)
	r.wantHits(0, 10_000)
	r.awaitState("pmem", "failed")
	r.devices["pmem"].failWrites.Store(false)
	r.awaitState("pmem", "ok")
	if r.fill(10_000, 15_000); r.stat("tier_pmem_items") == 0 {
		t.Error("pmem takes no items")
	}
}

func TestWritersWaitForAStuckTierOnlySoLong(t *testing.T) {
	const keys = 10_000
	r := newRig(t, classic+twoTiers, impatient)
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

func TestStalledReadsMissAndLoseNothing(t *testing.T) {
	r := newRig(t, noPromoter+aroundToFlash("8MiB"), impatient)
	r.fill(0, 100)
	r.catalog.Stores[1].Drives[0].Log.Flush()
	r.stallReads = true
	r.devices["flash"].refuseWrites.Store(true) // fails the probe, as a stalled disk would
	if r.hits(0, 10) != 0 || len(r.hung) != 1 || r.text("tier_flash_state") != "failed" {
		t.Fatalf("%d reads were sent to a silent tier, which is %s", len(r.hung), r.text("tier_flash_state"))
	}
	for kind, want := range map[command.Kind]command.Status{
		command.Add: command.Unreachable, command.Replace: command.Unreachable, command.Append: command.Unreachable,
		command.Increment: command.Unreachable, command.Touch: command.NotFound,
	} {
		if status := r.apply(command.Command{Kind: kind, Key: keyOf(0)}); status != want {
			t.Errorf("command %d ended with status %d, want %d", kind, status, want)
		}
	}
	if r.apply(command.Command{Kind: command.Delete, Key: keyOf(99)}) != command.Done || !r.catalog.Stores[1].Drives[0].Log.Pinned(0) {
		t.Error("a delete has failed, or the segment could be reused under the stalled read")
	}

	r.devices["flash"].heal()
	r.answerReads()
	r.wantHits(0, 99)
	if r.wantStats(map[string]int{"evictions": 0}); r.hits(99, 100) != 0 || r.catalog.Stores[1].Drives[0].Log.Pinned(0) || r.text("tier_flash_state") != "ok" {
		t.Error("the delete is undone, the read has left its pin, or the tier is still out")
	}
}

func TestOneStalledLoopKeepsNoOtherFromReading(t *testing.T) {
	r := newRig(t, noPromoter+aroundToFlash("8MiB"), impatient)
	r.fill(0, 10)
	r.catalog.Stores[1].Drives[0].Log.Flush()
	stalled := &rig{Cache: r.Cache, clock: r.clock, t: t, woken: wait.NewSignal(), stallReads: true}
	r.devices["flash"].refuseWrites.Store(true)
	if stalled.connect(); stalled.hits(0, 10) != 0 {
		t.Error("a read that never finished was a hit")
	}
	r.wantHits(0, 10)
	r.devices["flash"].heal()
	stalled.answerReads()
}

func TestTruncatedFileCostsOnlyItsOwnItemsNowAndAfterACrash(t *testing.T) {
	for _, name := range []string{"pmem", "flash"} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			s := newSite(t)
			impatient(s)
			h := newHistory(s.start(classic + threeTiers))
			h.keys = 20_000
			h.churn(30_000)
			testenv.Must(t, os.Truncate(s.folder+"/"+name, 100_000))
			h.awaitState(name, "failed")
			if h.churn(3000); h.check() == 0 || h.stat("tier_"+name+"_errors") == 0 {
				t.Error("nothing is served, or no error is counted")
			}
			testenv.Must(t, os.Truncate(s.folder+"/"+name, h.catalog.Tiers[map[string]int{"pmem": 1, "flash": 2}[name]].Size))
			h.awaitState(name, "ok")
			h.churn(10_000)
			h.crash()
			if h.rig = s.start(classic + threeTiers); h.check() == 0 || h.stat("tier_"+name+"_items") == 0 {
				t.Error("the tier has not come back")
			}
		})
	}
}

// The run is short, and its tiers small enough for it to demote, reclaim and promote. It
// ends in a crash and a recovery, whose reads fail in their turn.
func TestFaultAtEveryIOCostsItemsAndNothingElse(t *testing.T) {
	const yaml = `max_item_size: 128KiB
nhc: {scheduler: fixed, load_admit: 0.5}
tiers:
- {kind: dram, size: 1MiB}
- {kind: pmem, size: 1MiB, path: $DIR/pmem}
- {kind: flash, size: 4MiB, path: $DIR/flash, direct_io: false}
`
	for name, kind := range map[string]fault{"EIO": ioError, "flipped bit": flippedBit, "torn write": tornWrite} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			errors := 0
			first, step := testenv.Stride(t, map[bool]int{false: 7, true: 23}[testenv.RaceDetector])
			for n, reached := int64(1+first), true; reached; n += int64(step) {
				var count atomic.Int64
				s := newSite(t)
				s.fault = func() fault { return map[bool]fault{true: kind}[count.Add(1) == n] }
				h := newHistory(s.start(yaml))
				h.keys, h.sizes = 36, []int{60_000}
				h.churn(70)
				if found, lost := h.check(), h.stat("evictions"); found+lost < len(h.items) {
					t.Fatalf("I/O %d: %d of %d items are left, and %d were counted as lost", n, found, len(h.items), lost)
				}
				errors += h.stat("tier_pmem_errors") + h.stat("tier_flash_errors")
				h.crash()
				h.rig = s.start(yaml)
				h.check()
				h.crash()
				reached = count.Load() >= n
				testenv.Must(t, os.RemoveAll(s.folder))
			}
			if errors == 0 && !testenv.RaceDetector { // which tries too few to be sure of one
				t.Error("no fault was noticed")
			}
		})
	}
}
