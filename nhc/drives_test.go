package nhc

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"
)

// poolOf takes a name and a size in MiB for each drive.
func poolOf(drives ...any) string {
	yaml := noPromoter + dramAlone + "- kind: flash\n  drives:\n"
	for drive := range slices.Chunk(drives, 2) {
		yaml += fmt.Sprintf("  - {path: $DIR/%s, size: %dMiB}\n", drive...)
	}
	return yaml
}

func TestDrivesFillInProportionToTheirSizesAndEachItemIsWrittenOnce(t *testing.T) {
	inVirtualTime(t, func(t *testing.T, s *site) {
		const keys = 24_000
		r := s.start(poolOf("a", 4, "b", 8, "c", 20))
		for n := 0; n < keys; n += 50 {
			r.fill(n, n+50)
			time.Sleep(time.Millisecond) // so that no drive is busy
		}
		r.wantHits(0, keys)
		held := r.stat("tier_flash_items")
		r.wantStats(map[string]int{"tier_flash_writes": held})
		for n, size := range []int{4, 8, 20} {
			items, reads := r.stat(fmt.Sprint("drive_flash_", n, "_items")), r.stat(fmt.Sprint("drive_flash_", n, "_reads"))
			if want := held * size / 32; items < want*8/10 || items > want*12/10 || reads != items {
				t.Errorf("drive %d has %d of %d items, and has served %d", n, items, held, reads)
			}
		}
	})
}

func TestDriveThatIsAddedTakesTheWritesBeforeAFullOneEvicts(t *testing.T) {
	inVirtualTime(t, func(t *testing.T, s *site) {
		s.stoppedWith(poolOf("a", 8), 7000) // so full that the stop may push out a segment
		r := s.start(poolOf("a", 8, "b", 8))
		time.Sleep(time.Second)
		held := r.stat("curr_items")
		r.fill(7000, 14_000)
		if hits := r.hits(0, 14_000); held < 6700 || hits != held+7000 {
			t.Errorf("%d hits, after 7000 items were added to %d", hits, held)
		}
	})
}

func TestFailingDriveCostsOnlyItsOwnItemsAndRejoins(t *testing.T) {
	inVirtualTime(t, func(t *testing.T, s *site) {
		r := s.start(poolOf("a", 16, "b", 16))
		r.fill(0, 6000)
		r.devices["flash1"].refuseWrites.Store(true)
		started := time.Now()
		if r.fill(6000, 9000); time.Since(started) > time.Second {
			t.Errorf("a busy drive has held up the other for %v", time.Since(started))
		}
		r.devices["flash1"].failReads.Store(true)
		r.devices["flash1"].failWrites.Store(true)
		r.fill(9000, 12_000)
		own := r.stat("drive_flash_1_items")
		if hits := r.hits(0, 12_000); hits != 12_000-own || r.text("drive_flash_1_state") != "failed" || r.text("tier_flash_state") != "ok" {
			t.Errorf("%d hits beside %d items of a drive that is %s", hits, own, r.text("drive_flash_1_state"))
		}
		r.devices["flash1"].heal()
		time.Sleep(3 * time.Second)
		if r.fill(12_000, 15_000); r.stat("drive_flash_1_items") < own+1000 || r.hits(0, 15_000) < 14_500 {
			t.Errorf("the drive has come back with %d items", r.stat("drive_flash_1_items"))
		}
	})
}

func TestDrivesMayBeReorderedRemovedAndBroughtBack(t *testing.T) {
	inVirtualTime(t, func(t *testing.T, s *site) {
		time.Sleep(time.Second)
		h := newHistory(s.start(poolOf("a", 8, "b", 16, "c", 8)))
		restart := func(yaml string) {
			h.stop()
			time.Sleep(time.Second)
			h.rig = s.start(yaml)
		}
		h.churn(15_000)
		restart(poolOf("c", 8, "a", 8, "b", 16))
		h.wantAll()
		left := len(h.items) - h.stat("drive_flash_1_items")
		restart(strings.Replace(poolOf("c", 8, "a", 8, "b", 16), "$DIR/a", "/dev/no-such-drive", 1))
		if h.wantItems(left, left); h.text("drive_flash_1_state") != "missing" {
			t.Error("the drive is not missed")
		}
		h.churn(5000)
		left = h.check()
		restart(poolOf("a", 8, "b", 16, "c", 8))
		h.wantItems(left, left)
	})
}

func TestChainOfTheFirstReleaseOpensWholeAsAPool(t *testing.T) {
	inVirtualTime(t, func(t *testing.T, s *site) {
		live, gone := s.withFormat1Sample(t)
		s.start(poolOf("pmem", 2, "flash", 8)).wantSampleItems(live, gone)
	})
}
