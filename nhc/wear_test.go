package nhc

import (
	"math/rand/v2"
	"strconv"
	"strings"
	"testing"

	"nhcd/internal/command"
	"nhcd/internal/testenv"
)

func withFlash(yaml, keys string) string {
	return strings.Replace(yaml, "kind: flash", "kind: flash, "+keys, 1)
}

// aroundToFlash has many small segments. More keys may follow the size.
func aroundToFlash(size string) string {
	return `max_item_size: 16KiB
tiers:
- {kind: dram, size: 2MiB, write_policy: write-around}
- {kind: flash, path: $DIR/flash, direct_io: false, size: ` + size + "}"
}

// skewedKey is one of the first tenth nine times in ten.
func skewedKey(random *rand.Rand, keys int) int {
	if random.IntN(10) > 0 {
		return random.IntN(keys / 10)
	}
	return random.IntN(keys)
}

func TestItemsThatAreRewrittenOftenStayAboveFlash(t *testing.T) {
	for keys, yaml := range map[int]string{14_000: twoTiers, 24_000: threeTiers} {
		t.Run(strconv.Itoa(keys), func(t *testing.T) {
			const writes = 40_000
			r, random := newRig(t, classic+yaml), rand.New(rand.NewPCG(testenv.Seed(t), 0))
			for range writes {
				r.set(skewedKey(random, keys), 1000, 0)
			}
			if r.stat("tier_flash_writes") > writes/4 || r.stat("evictions") > 0 {
				t.Errorf("%d writes reached flash, and %d items were lost", r.stat("tier_flash_writes"), r.stat("evictions"))
			}
		})
	}
}

func TestRewrittenItemGetsASecondLapInPMEM(t *testing.T) {
	r := newRig(t, classic+withPolicies("write-around", "write-back"))
	r.fill(0, 2)
	r.fill(0, 1)
	for n := 2; r.tiersOf(1) != "flash"; n++ {
		r.fill(n, n+1)
	}
	if r.wantStats(map[string]int{"tier_flash_held_rewritten": 1}); r.tiersOf(0) != "pmem" {
		t.Errorf("it is in %q", r.tiersOf(0))
	}
}

func TestItemThatIsRewrittenAfterEveryReadIsSeldomMirrored(t *testing.T) {
	r := newRig(t, shedAll+twoTiers)
	for range 1000 {
		r.set(0, 8, 0)
		r.wantHits(0, 1)
	}
	if held := r.stat("tier_flash_held_rewritten"); held < 500 || r.stat("tier_flash_writes") > 1000-held {
		t.Errorf("%d mirrors were left out, and %d written", held, r.stat("tier_flash_writes"))
	}
}

func TestItemsAboutToExpireStayAboveFlashAndAreNotLost(t *testing.T) {
	testenv.Bulk(t)
	for name, yaml := range testenv.OneIn(t, 3, map[string]string{"dram": twoTiers, "pmem": threeTiers, "write-through": allWriteThrough}) {
		t.Run(name, func(t *testing.T) {
			r := newRig(t, noPromoter+withFlash(yaml, "min_ttl: 1h"))
			set := func(first, end, oneIn int) {
				for n := first; n < end; n++ {
					r.set(n, 1000, map[bool]uint32{true: r.clock.Unix() + 1000}[n%oneIn == 0])
				}
			}
			set(0, 10_000, 40)
			onFlash := 0
			for n := 0; n < 10_000; n += 40 {
				onFlash += strings.Count(r.tiersOf(n), "flash")
			}
			if onFlash > 25 || r.stat("tier_flash_items") < 4000 {
				t.Errorf("%d of 250 are on flash, among %d items", onFlash, r.stat("tier_flash_items"))
			}
			set(10_000, 20_000, 1) // more than there is room for above
			r.wantHits(0, 20_000)
		})
	}
}

func TestBudgetDropsWhatItCannotPayForButNotAtAStop(t *testing.T) {
	t.Parallel()
	s, yaml := newSite(t), noPromoter+withFlash(twoTiers, "write_budget: 1MB/day")
	r := s.start(yaml)
	r.fill(0, 10_000)
	testenv.Eventually(t, "the losses to be counted", func() bool { return r.stat("curr_items")+r.stat("evictions_write_budget") == 10_000 })
	if r.stat("tier_flash_writes") > 1 || r.stat("tier_flash_refused_budget") < 8000 || r.text("tier_flash_state") != "ok" {
		t.Errorf("%d writes, %d refusals", r.stat("tier_flash_writes"), r.stat("tier_flash_refused_budget"))
	}
	r.stop()
	if hits := s.start(yaml).hits(0, 10_000); hits < 1500 {
		t.Errorf("%d items came back, want all that DRAM held", hits)
	}
}

func TestBudgetWithEvictionsOffRefusesWritesAndLosesNothing(t *testing.T) {
	r, stored := newRig(t, "evictions: false\n"+noPromoter+withFlash(threeTiers, "write_budget: 1MB/day")), 0
	for r.apply(command.Command{Kind: command.Set, Key: keyOf(stored), Value: valueOf(stored, 1000)}) == command.Done {
		if stored++; stored > 10_000 {
			t.Fatal("no write was refused")
		}
	}
	r.wantHits(0, stored)
}

func TestFullCacheWithEvictionsOffStopsSparingItemsAboutToExpire(t *testing.T) {
	r := newRig(t, "evictions: false\n"+noPromoter+withFlash(strings.Replace(twoTiers, "32MiB", "8MiB", 1), "min_ttl: 1h"))
	for n := 0; ; n++ {
		if r.apply(command.Command{Kind: command.Set, Key: keyOf(n), Value: valueOf(n, 1000), Expiry: r.clock.Unix() + 1000}) != command.Done {
			break
		}
	}
	if held, writes := r.stat("tier_flash_held_expiring"), r.stat("tier_flash_writes"); held > 8*writes {
		t.Errorf("victims were spared %d times, for %d that left", held, writes)
	}
}

func TestRecordThatItsTierWillNotRewriteMovesDown(t *testing.T) {
	r := newRig(t, noPromoter+aroundToFlash("8MiB, min_ttl: 1h")+"\n- {kind: flash, size: 64MiB, path: $DIR/flash2, direct_io: false}")
	for n := range 1000 {
		r.set(n, 1000, r.clock.Unix()+1000)
	}
	r.wantHits(0, 1000)
	r.fill(1000, 20_000)
	r.wantHits(0, 20_000)
}

func TestOverflowedTierEvictsNothingOnceDeletesHaveMadeRoom(t *testing.T) {
	testenv.Bulk(t)
	const keys = 36_000
	r := newRig(t, noPromoter+aroundToFlash("32MiB"))
	r.fill(0, keys)
	for n := range keys {
		if n%5 < 3 {
			r.apply(command.Command{Kind: command.Delete, Key: keyOf(n)})
		}
	}
	testenv.Eventually(t, "the room to be noticed", func() bool { return !r.catalog.Stores[1].Full() })
	before := r.stat("evictions")
	if r.fill(keys, keys+6000); before == 0 || r.stat("evictions") > before {
		t.Errorf("evictions went from %d to %d", before, r.stat("evictions"))
	}
}

func TestWriteAmplificationOfAFullTierIsUnderOneAndAHalf(t *testing.T) {
	testenv.Bulk(t)
	const keys = 16_000 // twice what fits
	for name, key := range map[string]func(*rand.Rand, int) int{"uniform": (*rand.Rand).IntN, "skewed": skewedKey} {
		t.Run(name, func(t *testing.T) {
			r := newRig(t, noPromoter+aroundToFlash("8MiB"))
			random := rand.New(rand.NewPCG(testenv.Seed(t), 0))
			r.fill(0, keys)
			for range 2 * keys {
				r.set(key(random, keys), 1000, 0)
				n := random.IntN(keys)
				r.hits(n, n+1)
			}
			amplification, err := strconv.ParseFloat(r.text("tier_flash_write_amplification"), 64)
			if err != nil || amplification < 1.1 || amplification > 1.5 {
				t.Errorf("it is %v, %v", amplification, err)
			}
		})
	}
}

func TestGetsOfOneTurnShareTheirIO(t *testing.T) {
	r := newRig(t, noPromoter+withPolicies("write-around", "write-around"))
	r.fill(0, 50)
	r.catalog.Stores[2].Drives[0].Log.Flush()
	var ops []*Op
	for n := range 100 {
		ops = append(ops, r.client.Get(keyOf(n/2), r.hash(keyOf(n/2)), r))
	}
	for n, op := range ops {
		if r.finish(op); string(r.value) != string(valueOf(n/2, 1000)) {
			t.Fatalf("get %d has the value %.20q", n, r.value)
		}
	}
	r.wantStats(map[string]int{"tier_flash_reads": 100, "tier_flash_device_reads": 1, "tier_flash_merged_reads": 49, "tier_flash_shared_reads": 50})
}
