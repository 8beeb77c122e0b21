package nhc

import (
	"math"
	"testing"
	"time"
)

// slowTiers has two lower ones that are written at 2 and 3 MB/s.
func slowTiers(upper, lower string) string {
	return dramAlone + "- {kind: pmem, size: 32MiB, path: $DIR/pmem, emulate: {write_bandwidth: 2MB/s}" + upper + "}\n" +
		"- {kind: flash, size: 32MiB, path: $DIR/flash, emulate: {write_bandwidth: 3MB/s}" + lower + "}\n"
}

func TestWritesThatATierCannotKeepUpWithGoToTheNext(t *testing.T) {
	for name, c := range map[string]struct {
		yaml       string
		pause      time.Duration
		rate, shed float64 // MB/s, and the share
	}{
		"overload":      {yaml: slowTiers("", ""), rate: 5, shed: 0.6},
		"light load":    {yaml: slowTiers("", ""), pause: time.Millisecond, rate: 1},
		"classic":       {yaml: classic + slowTiers("", ""), rate: 2},
		"fixed":         {yaml: "nhc: {scheduler: fixed, write_admit: 0.5}\n" + slowTiers("", ""), rate: 4, shed: 0.5},
		"budget":        {yaml: slowTiers("", ", write_budget: 1TB/day"), rate: 2},
		"write-through": {yaml: slowTiers(", write_policy: write-through", ""), rate: 2},
	} {
		t.Run(name, func(t *testing.T) {
			inVirtualTime(t, func(t *testing.T, s *site) {
				const before, keys = 3000, 10_000
				r := s.start(c.yaml)
				var started time.Time
				for n := range before + keys {
					if n == before {
						started = time.Now()
					}
					r.fill(n, n+1)
					time.Sleep(c.pause)
				}
				rate := keys * 1030 / time.Since(started).Seconds() / 1e6
				shed := float64(r.stat("nhc_pmem_writes_shed")) / float64(before+keys-r.stat("tier_dram_items"))
				if math.Abs(rate/c.rate-1) > 0.1 || math.Abs(shed-c.shed) > c.shed/10 {
					t.Errorf("%.1f MB/s, of which %.2f is shed", rate, shed)
				}
				r.wantHits(0, before+keys)
			})
		})
	}
}

func TestWritesGoPastATierThatIsBusyOnlyOnceWritersWait(t *testing.T) {
	inVirtualTime(t, func(t *testing.T, s *site) {
		time.Sleep(time.Second)
		r := s.start(threeTiers)
		r.devices["pmem"].refuseWrites.Store(true)
		started := time.Now()
		if r.fill(0, 5000); time.Since(started) > 100*time.Millisecond || time.Since(started) < 10*time.Millisecond {
			t.Errorf("the writer has waited for %v", time.Since(started))
		}
		time.Sleep(time.Millisecond)
		r.wantStats(map[string]int{"nhc_pmem_writes_shed": r.stat("tier_flash_items"), "curr_items": 5000})
	})
}
