package nhc

import (
	"math/rand/v2"
	"strings"
	"testing"
	"time"

	"nhcd/internal/command"
	"nhcd/internal/index"
	"nhcd/internal/testenv"
)

func TestNothingIsEvictedWhileALowerTierHasRoom(t *testing.T) {
	testenv.Bulk(t)
	slow := strings.Replace(threeTiers, "kind: flash", "kind: flash, emulate: {write_bandwidth: 40MB/s}", 1)
	r := newRig(t, classic+slow)
	r.fill(0, 25_000)
	r.wantHits(0, 25_000)
	if r.stat("evictions") != 0 || r.stat("write_stalls") == 0 {
		t.Errorf("%d evictions and %d stalls; want the writer slowed instead", r.stat("evictions"), r.stat("write_stalls"))
	}
}

func TestTiersRunFullAndAccountForEveryItem(t *testing.T) {
	for name, yaml := range testenv.OneIn(t, 2, map[string]string{
		"dram": dramAlone, "dram flash": twoTiers, "dram pmem flash": threeTiers,
		"dram flash pmem pmem": twoTiers + "- {kind: pmem, size: 1MiB, path: $DIR/a}\n- {kind: pmem, size: 2MiB, path: $DIR/b}",
	}) {
		t.Run(name, func(t *testing.T) {
			const keys = 30_000 // about 30 times DRAM, and 8 times the largest tier
			r := newRig(t, classic+strings.Replace(yaml, "32MiB", "8MiB", 1))
			random := rand.New(rand.NewPCG(testenv.Seed(t), 0))
			for n := range keys {
				r.set(n, random.IntN(1<<(6+random.IntN(10))), 0)
				r.wantHits(n, n+1)
				old := random.IntN(n + 1)
				r.hits(old, old+1)
			}
			testenv.Eventually(t, "items and evictions to add up", func() bool { return r.stat("curr_items")+r.stat("evictions") == keys })
			last := r.catalog.Tiers[len(r.catalog.Tiers)-1]
			r.wantStats(map[string]int{"evictions_error": 0, "evictions_timeout": 0, "evictions_too_large": 0})
			if held := r.stat("tier_" + last.Name + "_bytes"); int64(held) < last.Size*2/5 {
				t.Errorf("the last tier holds %d of %d bytes", held, last.Size)
			}
		})
	}
}

func TestOverwritingReusesSpaceWithoutEvicting(t *testing.T) {
	testenv.Bulk(t)
	const keys = 5000
	r := newRig(t, classic+strings.Replace(twoTiers, "32MiB", "8MiB", 1))
	r.fill(0, keys)
	random := rand.New(rand.NewPCG(testenv.Seed(t), 0))
	for range 50_000 {
		r.set(random.IntN(keys), 1000, 0)
	}
	if r.wantHits(0, keys); r.stat("tier_flash_written_bytes") < 3*8<<20 {
		t.Errorf("only %d bytes were written, which reuses too little", r.stat("tier_flash_written_bytes"))
	}
}

func TestLargestItemsFindRoomAmongSmallOnes(t *testing.T) {
	for name, lower := range map[string]string{"dram": "", "dram flash": "- {kind: flash, size: 32MiB, path: $DIR/flash}"} {
		t.Run(name, func(t *testing.T) {
			r := newRig(t, "max_item_size: 2MiB\ntiers:\n- {kind: dram, size: 4MiB}\n"+lower)
			for round := range 4 {
				r.fill(10+round*4000, 10+(round+1)*4000)
				r.set(round, 2<<20-100, 0)
				r.wantHits(round, round+1)
			}
		})
	}
}

func TestFullIndexTakesMostOfDRAMAndEvictsTheOldest(t *testing.T) {
	testenv.Bulk(t)
	const keys, read = 400_000, 1000
	r := newRig(t, noPromoter+strings.Replace(twoTiers, "32MiB", "64MiB, direct_io: false", 1))
	for n := range keys {
		if r.set(n, 32, 0); n%20_000 == 19_999 {
			r.hits(0, read)
		}
	}
	if perItem := 2 << 20 / r.stat("curr_items"); r.stat("evictions_index_full") == 0 || perItem >= 14 {
		t.Errorf("an item takes %d bytes, after %d evictions", perItem, r.stat("evictions_index_full"))
	}
	testenv.Eventually(t, "items and index to fit DRAM", func() bool { return r.stat("bytes")+r.stat("hash_bytes") <= 2<<20 })
	if popular, old, recent := r.hits(0, read), r.hits(read, 100_000), r.hits(keys-80_000, keys); popular < read*2/3 || old > 2000 || recent < 78_000 {
		t.Errorf("%d popular, %d old and %d recent keys are left", popular, old, recent)
	}
	r.wantStats(map[string]int{"curr_items": r.hits(0, keys)})
}

func TestBuffersOfTheLowerTiersComeOutOfDRAM(t *testing.T) {
	r := newRig(t, noPromoter+"tiers:\n- {kind: dram, size: 64MiB}\n- {kind: flash, size: 256MiB, path: $DIR/flash, direct_io: false}")
	for n := range 7000 {
		r.set(n, 10_000, 0)
	}
	if bytes := r.stat("tier_dram_bytes"); bytes < 40<<20 || bytes > 49<<20 {
		t.Errorf("DRAM holds %d bytes, beside four segments of about 4 MiB", bytes)
	}
}

func TestExpiredItemsLeaveEveryTierUnread(t *testing.T) {
	r := newRig(t, classic+threeTiers)
	for n := range 15_000 {
		r.set(n, 1000, r.clock.Unix()+1000)
	}
	r.fill(15_000, 15_010)
	for _, l := range r.catalog.Tiers {
		if r.stat("tier_"+l.Name+"_items") < 1000 {
			t.Fatalf("%s holds too few items to tell", l.Name)
		}
	}
	r.clock.Skip(time.Hour)
	r.awaitStat("curr_items", 10)
	r.awaitStat("reclaimed", 15_000)
	if held := r.stat("tier_dram_bytes") + r.stat("tier_pmem_bytes") + r.stat("tier_flash_bytes"); held > 11_000 {
		t.Errorf("%d bytes are in use for 10 items", held)
	}
}

func TestDelayedFlushRemovesWhatWasStoredBeforeItsTime(t *testing.T) {
	r := newRig(t, classic+threeTiers)
	r.fill(0, 10_000)
	r.client.Flush(r.clock.Unix() + 1000)
	r.fill(10_000, 10_010)
	r.wantHits(0, 10_010)
	r.clock.Skip(time.Hour)
	r.fill(0, 1)
	if hits := r.hits(0, 10_010); hits != 1 {
		t.Errorf("%d items are left, want the one stored after the flush", hits)
	}
}

func TestHitAndOverwriteAllocateNothing(t *testing.T) {
	if testenv.RaceDetector {
		t.Skip("the race detector allocates")
	}
	for _, policy := range []string{"write-back", "write-around"} {
		t.Run(policy, func(t *testing.T) {
			r := openRig(t, noPromoter+withPolicies(policy, "write-back"))
			key := keyOf(0)
			r.fill(0, 1)
			if n := testing.AllocsPerRun(1000, func() { r.lookUp(key, r.hash(key)) }); n > 0 || !r.found {
				t.Errorf("a hit in %s makes %v allocations", r.tiersOf(0), n)
			}
		})
	}
	r := openRig(t, dramAlone)
	set := command.Command{Kind: command.Set, Key: keyOf(0), Value: valueOf(0, 100)}
	if n := testing.AllocsPerRun(1000, func() { r.client.Apply(&set, nil) }); n > 0 {
		t.Errorf("an overwrite makes %v allocations", n)
	}
}

func TestItemLargerThanTheReserveIsPromotedIntoAFullTier(t *testing.T) {
	r := newRig(t, classic+"tiers:\n- {kind: dram, size: 4MiB}\n- {kind: flash, size: 64MiB, path: $DIR/flash}")
	r.set(0, 1_000_000, 0)
	r.fill(1, 20_000)
	r.awaitTiers(0, "flash")
	testenv.Eventually(t, "the item to be promoted", func() bool { return r.hits(0, 1) == 1 && r.tiersOf(0) == "dram flash" })
}

func TestWritesGoOnWhileDRAMShrinks(t *testing.T) {
	testenv.Bulk(t)
	r := newRig(t, classic+"tiers:\n- {kind: dram, size: 32MiB}\n- {kind: flash, size: 128MiB, path: $DIR/flash, emulate: {write_bandwidth: 20MB/s}}")
	r.fill(0, 30_000)
	r.ResizeDRAM(8 << 20)
	if r.fill(30_000, 32_000); r.stat("tier_dram_bytes") < 16<<20 {
		t.Errorf("2 MB of sets have had to wait until DRAM held %d bytes", r.stat("tier_dram_bytes"))
	}
	testenv.Eventually(t, "DRAM to shrink", func() bool { return r.stat("tier_dram_bytes") < 8<<20 })
	r.wantHits(0, 32_000)
}

func TestItemThatTheIndexHasLeftNoRoomForIsRefusedAtOnce(t *testing.T) {
	testenv.Bulk(t)
	r := newRig(t, noPromoter+strings.Replace(twoTiers, "64KiB", "1MiB", 1))
	for n := range 120_000 {
		r.set(n, 8, 0)
	}
	held, stalls := r.stat("tier_dram_items"), r.stat("write_stalls")
	status := r.apply(command.Command{Kind: command.Set, Key: keyOf(-1), Value: valueOf(0, 1<<20-100)})
	if status != command.NoMemory || r.stat("write_stalls") != stalls || r.stat("tier_dram_items") < held/2 {
		t.Errorf("the set came to %d after %d stalls, and left %d of %d items", status, r.stat("write_stalls")-stalls, r.stat("tier_dram_items"), held)
	}
}

func TestLargestItemFitsWhateverIsSetAside(t *testing.T) {
	r := newRig(t, "tiers:\n- {kind: dram, size: 8GiB}\n- {kind: flash, size: 32MiB, path: $DIR/flash}")
	r.SetAside(8 << 30)
	testenv.Eventually(t, "DRAM to shrink", func() bool { return r.catalog.DRAM.Capacity() < 100<<20 })
	r.set(0, 1_000_000, 0)
}

func TestWriterWaitsForAFlushToFreeMemoryThatWasExhausted(t *testing.T) {
	r := newRig(t, "evictions: false\n"+dramAlone)
	set := command.Command{Kind: command.Set, Value: valueOf(0, 1000)}
	for n := 0; set.Key == nil || r.apply(set) == command.Done; n++ {
		set.Key = keyOf(n)
	}
	r.catalog.Unswept.Add(1) // as if a flush had come, and the janitor were slow
	if set.Hash = r.hash(set.Key); r.client.Apply(&set, r).Status != command.Again {
		t.Error("the writer does not wait")
	}
	r.catalog.Index.Clear()
	if r.catalog.Flushed.Raise(); r.apply(set) != command.Done {
		t.Error("the writer is refused")
	}
}

func TestFlushWaitsWhileTooManyAreUnswept(t *testing.T) {
	r := newRig(t, dramOf(1024))
	r.catalog.Unswept.Add(index.CheapClears)
	if r.client.Flush(0) {
		t.Fatal("it does not wait")
	}
	for r.catalog.Flushed.Raise(); !r.client.Flush(0); {
		r.turn()
	}
}
