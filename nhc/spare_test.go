package nhc

import (
	"fmt"
	"math/rand/v2"
	"testing"

	"nhcd/internal/testenv"
)

// stack describes tiers of some MiB, with small segments.
func stack(promotion string, dram int, lower ...int) string {
	yaml := fmt.Sprintf("%smax_item_size: 64KiB\ntiers:\n- {kind: dram, size: %dMiB, promotion: %s}\n", classic, dram, promotion)
	for i, size := range lower {
		if i < len(lower)-1 {
			yaml += fmt.Sprintf("- {kind: pmem, name: middle%d, size: %dMiB, path: $DIR/%d, promotion: %s}\n", i, size, i, promotion)
		} else {
			yaml += fmt.Sprintf("- {kind: flash, size: %dMiB, path: $DIR/flash, direct_io: false}\n", size)
		}
	}
	return yaml
}

func (r *rig) readAtRandom(first, end, reads int) {
	random := rand.New(rand.NewPCG(testenv.Seed(r.t), 0))
	for range reads {
		n := first + random.IntN(end-first)
		r.hits(n, n+1)
	}
}

func TestReadsEvictNothingFromACacheThatIsSevenTenthsFull(t *testing.T) {
	testenv.Bulk(t)
	for _, sizes := range [][]int{{4, 8, 8, 8}, {16, 8}, {4, 24, 8}} {
		for _, promotion := range testenv.Sized([]string{"always"}, []string{"always", "adaptive"}) {
			t.Run(fmt.Sprint(promotion, sizes), func(t *testing.T) {
				r, keys := newRig(t, stack(promotion, sizes[0], sizes[1:]...)), 0
				for _, size := range sizes {
					keys += size << 20 * 7 / 10 / 1040
				}
				r.fill(0, keys)
				r.readAtRandom(0, keys, 3*keys)
				r.readAtRandom(0, keys/4, keys)
				r.wantHits(0, keys)
			})
		}
	}
}

func TestReadsEvictLittleOfAFullCache(t *testing.T) {
	testenv.Bulk(t)
	for _, promotion := range []string{"always", "adaptive"} {
		t.Run(promotion, func(t *testing.T) {
			const keys = 80_000
			const inASegment = 750 // each log gives up a whole one at a time, which is over 1% of so small a cache
			r := newRig(t, stack(promotion, 6, 12, 48))
			r.fill(0, keys)
			held := r.stat("curr_items")
			r.readAtRandom(0, keys, 2*keys)
			r.readAtRandom(keys/2, keys/2+keys/8, keys)
			if left := r.stat("curr_items"); left < held*95/100-2*inASegment {
				t.Errorf("reads have left %d items of %d", left, held)
			}
		})
	}
}

func TestUselessPromotionDiesDownAndComesBackForAHotSet(t *testing.T) {
	testenv.Bulk(t)
	const keys, reads, hot = 20_000, 20_000, 1000
	r := newRig(t, stack("adaptive", 2, 48))
	r.fill(0, keys)
	r.readAtRandom(0, keys, reads)
	before := r.stat("nhc_dram_promotions")
	r.readAtRandom(0, keys, reads)
	if promoted := r.stat("nhc_dram_promotions") - before; promoted > reads/10 {
		t.Errorf("%d of %d uniform reads were promoted", promoted, reads)
	}
	missed := r.stat("nhc_dram_misses")
	testenv.Eventually(t, "DRAM to have the hot set", func() bool {
		before = r.stat("tier_dram_reads")
		r.wantHits(0, hot)
		return r.stat("tier_dram_reads")-before > hot*9/10
	})
	if missed = r.stat("nhc_dram_misses") - missed; missed > 8*hot {
		t.Errorf("that took %d reads from flash", missed)
	}
}

func TestScanOfALowerTierLeavesDRAMSomeOfItsOwnItems(t *testing.T) {
	const keys = 20_000
	r := newRig(t, stack("always", 4, 48))
	r.fill(0, keys)
	held := r.stat("tier_dram_items")
	if r.wantHits(0, keys-2*held); r.stat("tier_dram_dirty_items") < held/4 {
		t.Errorf("%d of %d are left", r.stat("tier_dram_dirty_items"), held)
	}
}
