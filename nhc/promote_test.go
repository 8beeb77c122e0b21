package nhc

import (
	"strings"
	"testing"

	"nhcd/internal/testenv"
)

func promoting(policy string) string {
	keys := ", promotion: " + policy + ", roi: {period: 50ms}"
	return strings.NewReplacer("kind: dram", "kind: dram"+keys, "kind: pmem", "kind: pmem"+keys).Replace(threeTiers)
}

func TestChoosyPolicyPassesOverAScanAndPromotesAHotSet(t *testing.T) {
	for _, policy := range []string{"fussy", "roi"} {
		t.Run(policy, func(t *testing.T) {
			r := newRig(t, classic+promoting(policy))
			r.fill(0, 20_000)
			r.wantHits(0, 10_000)
			for _, pair := range []string{"nhc_dram_", "nhc_pmem_"} {
				if r.stat(pair+"promotions") > 500 || r.stat(pair+"declined") < 9000 || r.stat(pair+"bypassed") < r.stat(pair+"declined") {
					t.Errorf("%s: %d promoted and %d declined", pair, r.stat(pair+"promotions"), r.stat(pair+"declined"))
				}
			}
			testenv.Eventually(t, "the hot set to be served from DRAM", func() bool {
				before := r.stat("tier_dram_reads")
				r.wantHits(0, 200)
				return r.stat("tier_dram_reads")-before == 200
			})
		})
	}
}

func TestDataAdmitHasTheLastWord(t *testing.T) {
	for _, policy := range []string{"fussy", "roi"} {
		t.Run(policy, func(t *testing.T) {
			r := newRig(t, noPromoter+promoting(policy))
			r.fill(0, 10_000)
			testenv.Eventually(t, "the policy to want the item", func() bool {
				r.wantHits(0, 1)
				return r.stat("nhc_dram_declined") < r.stat("nhc_dram_misses")
			})
			r.wantStats(map[string]int{"nhc_dram_promotions": 0, "nhc_pmem_promotions": 0})
		})
	}
}

func TestROIMeasuresTheGapAndTheCopy(t *testing.T) {
	r := newRig(t, classic+`tiers:
- {kind: dram, size: 2MiB, write_policy: write-around, promotion: roi, roi: {period: 50ms, needed: 1}, emulate: {write_bandwidth: 1MB/s}}
- {kind: pmem, size: 8MiB, path: $DIR/pmem}`)
	r.fill(0, 1)
	testenv.Eventually(t, "a copy of 1 ms to be measured", func() bool {
		r.fill(0, 2)
		for range 200 {
			r.wantHits(0, 1)
		}
		r.wantHits(1, 2)
		whole, _, _ := strings.Cut(r.text("nhc_dram_roi_copy_us"), ".")
		return len(whole) >= 4
	})
}
