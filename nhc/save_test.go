package nhc

import (
	"testing"
	"time"
)

const popularItems, allItems = 500, 14_000

// withPopularItems fills DRAM, and reads some items from the middle.
func (s *site) withPopularItems(yaml string) (r *rig, first int) {
	r, first = s.start(yaml), allItems/2
	r.fill(0, allItems)
	for range 3 {
		r.wantHits(first, first+popularItems)
	}
	return r, first
}

func TestStopThatIsCutShortHasSavedTheMostUsedItems(t *testing.T) {
	inVirtualTime(t, func(t *testing.T, s *site) {
		const tiers = "tiers:\n- {kind: dram, size: 16MiB}\n- {kind: flash, size: 32MiB, path: $DIR/flash, emulate: {write_bandwidth: 1MB/s}}\n"
		r, first := s.withPopularItems("stop_timeout: 2s\n" + classic + tiers)
		started := time.Now()
		if r.stop(); time.Since(started) > 2100*time.Millisecond {
			t.Errorf("the stop has taken %v", time.Since(started))
		}
		r = s.start(classic + tiers)
		if r.wantHits(first, first+popularItems); r.stat("curr_items") < 1500 || r.stat("curr_items") > 3500 {
			t.Errorf("%d items were saved in 2 s", r.stat("curr_items"))
		}
	})
}

func TestStopDoesNotPushTheMostUsedItemsOutOfSmallTiers(t *testing.T) {
	for name, lower := range map[string]string{"one": "", "two": "- {kind: pmem, size: 2MiB, path: $DIR/pmem}\n"} {
		t.Run(name, func(t *testing.T) {
			inVirtualTime(t, func(t *testing.T, s *site) {
				yaml := noPromoter + "max_item_size: 16KiB\ntiers:\n- {kind: dram, size: 16MiB}\n" + lower + "- {kind: flash, size: 4MiB, path: $DIR/flash}\n"
				r, first := s.withPopularItems(yaml)
				r.stop()
				r = s.start(yaml)
				if r.wantHits(first, first+popularItems); r.stat("tier_flash_items") < 3000 {
					t.Errorf("flash has %d items", r.stat("tier_flash_items"))
				}
			})
		})
	}
}

func TestStopPushesOldItemsOutThroughASmallLastTier(t *testing.T) {
	inVirtualTime(t, func(_ *testing.T, s *site) {
		const yaml = noPromoter + `max_item_size: 16KiB
tiers: [{kind: dram, size: 8MiB}, {kind: pmem, size: 16MiB, path: $DIR/pmem}, {kind: flash, size: 2MiB, path: $DIR/flash}]`
		r := s.start(yaml)
		r.fill(0, 30_000)
		r.stop()
		s.start(yaml).wantHits(25_000, 30_000)
	})
}

func TestStopKeepsUsedItemsWhoseLowerCopiesItWouldEvict(t *testing.T) {
	inVirtualTime(t, func(_ *testing.T, s *site) {
		const yaml = classic + "max_item_size: 16KiB\ntiers: [{kind: dram, size: 8MiB}, {kind: flash, size: 4MiB, path: $DIR/flash}]"
		r := s.start(yaml)
		r.fill(0, popularItems)
		r.stop()
		r = s.start(yaml)
		r.wantHits(0, popularItems) // which promotes them
		r.fill(popularItems, 7000)
		r.wantHits(0, popularItems)
		r.stop()
		s.start(yaml).wantHits(0, popularItems)
	})
}
