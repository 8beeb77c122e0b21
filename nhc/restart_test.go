package nhc

import (
	"os"
	"strings"
	"testing"
	"time"

	"nhcd/internal/command"
	"nhcd/internal/testenv"
)

// filledSite returns a running cache with items in every tier.
func filledSite(t *testing.T, yaml string, adjust ...func(*site)) (*site, *history) {
	t.Parallel()
	s := newSite(t)
	for _, change := range adjust {
		change(s)
	}
	h := newHistory(s.start(yaml))
	h.churn(20_000)
	return s, h
}

func TestCleanStopKeepsEveryItem(t *testing.T) {
	for name, c := range testenv.OneIn(t, 3, map[string]struct {
		yaml       string
		memoryFile bool
	}{
		"write-back": {threeTiers, false}, "write-through": {allWriteThrough, false},
		"write-around":    {withPolicies("write-around", "write-back"), false},
		"two flash tiers": {strings.Replace(allWriteThrough, "kind: pmem", "kind: flash", 1), false},
		"memory file":     {"tiers: [{kind: dram, size: 16MiB}]", true}, "memory file and flash": {twoTiers, true},
	}) {
		t.Run(name, func(t *testing.T) {
			if name != "write-back" {
				testenv.Bulk(t)
			}
			s, h := filledSite(t, c.yaml, func(s *site) { s.memoryFile = c.memoryFile })
			for range 3 {
				h.stop()
				s.boot[0]++
				h.rig = s.start(c.yaml)
				h.wantStats(map[string]int{"recovered_items": len(h.items)})
				h.wantAll()
				h.churn(3000)
			}
		})
	}
}

func TestCrashKeepsWhatHadLeftDRAM(t *testing.T) {
	const pmemAlone = dramAlone + "- {kind: pmem, size: 32MiB, path: $DIR/pmem}\n"
	for name, yaml := range testenv.OneIn(t, 3, map[string]string{"pmem": pmemAlone, "three tiers": threeTiers, "write-through": allWriteThrough}) {
		t.Run(name, func(t *testing.T) {
			s, h := filledSite(t, yaml)
			for range 5 {
				before, buffered := h.stat("curr_items")-h.stat("tier_dram_dirty_items"), 0
				if name != "pmem" {
					buffered = h.catalog.Stores[2].Drives[0].Device.Geometry().SegmentSize / 800
				}
				for _, v := range h.items {
					if v.touched {
						before--
					}
				}
				h.crash()
				h.rig = s.start(yaml)
				h.wantItems(before-buffered, len(h.items))
				h.churn(5000)
			}
		})
	}
}

func TestWhatCannotBeProvedCurrentIsDropped(t *testing.T) {
	const limited = "max_downtime: 1h\n" + threeTiers
	for name, happen := range map[string]func(*site, *history){
		"power cut": func(s *site, h *history) { h.crash(); s.boot[0]++ },
		"unknown boot": func(s *site, h *history) {
			h.stop()
			s.boot[0] = 0
			s.start(limited).crash()
		},
		"cold run":       func(s *site, h *history) { h.stop(); s.start("restart: cold\n" + threeTiers).stop() },
		"long downtime":  func(s *site, h *history) { h.stop(); s.clock.Skip(2 * time.Hour) },
		"clock set back": func(s *site, h *history) { h.crash(); s.clock.Skip(-time.Hour) },
		"flush":          func(_ *site, h *history) { h.client.Flush(0); h.crash() },
		"delayed flush": func(s *site, h *history) {
			h.client.Flush(h.clock.Unix() + 100)
			h.crash()
			s.clock.Skip(101 * time.Second)
		},
	} {
		t.Run(name, func(t *testing.T) {
			testenv.Bulk(t)
			s, h := filledSite(t, limited)
			happen(s, h)
			h.rig = s.start(limited)
			h.wantItems(0, 0)
			clear(h.items)
			if name == "cold run" {
				h.lastCAS = 0 // it promises no more than memcached does
			}
			h.churn(5000)
			h.stop()
			s.clock.Skip(time.Minute)
			h.rig = s.start(limited)
			h.wantAll()
		})
	}
}

func TestDelayedFlushStaysInForce(t *testing.T) {
	for name, yaml := range map[string]string{"tiers": threeTiers, "memory file": "tiers: [{kind: dram, size: 16MiB}]"} {
		t.Run(name, func(t *testing.T) {
			s, h := filledSite(t, yaml, func(s *site) { s.memoryFile = name != "tiers" })
			h.client.Flush(h.clock.Unix() + 1000)
			for range 2 {
				h.stop()
				h.rig = s.start(yaml)
				h.wantAll()
			}
			s.clock.Skip(1001 * time.Second)
			h.wantItems(0, 0)
			clear(h.items)
			h.churn(5000)
			h.stop()
			h.rig = s.start(yaml)
			h.wantAll()
		})
	}
}

func TestChangesToTheConfigurationKeepWhatIsCurrent(t *testing.T) {
	testenv.Bulk(t)
	const pmem, flash = "- {kind: pmem, size: 4MiB, path: $DIR/pmem}\n", "- {kind: flash, size: 32MiB, path: $DIR/flash}\n"
	s, h := filledSite(t, threeTiers)
	restart := func(yaml string) {
		h.stop()
		h.rig = s.start(yaml)
	}
	for _, yaml := range []string{
		"max_item_size: 1MiB\ntiers:\n- {kind: dram, size: 64MiB}\n" + pmem + flash,
		"max_item_size: 4KiB\ntiers:\n- {kind: dram, size: 1MiB}\n" + pmem + flash,
		dramAlone + strings.Replace(pmem, "4MiB", "7MiB", 1) + strings.Replace(flash, "32MiB", "50MiB", 1),
		dramAlone + "- {kind: pmem, size: 50MiB, path: $DIR/flash}\n- {kind: flash, size: 7MiB, path: $DIR/pmem}\n" + strings.Replace(flash, "/flash", "/new", 1),
	} {
		restart(yaml)
		h.wantAll()
		h.churn(2000)
	}

	// Both shrink and one goes. Then pmem sits out a run in which keys change.
	restart(threeTiers)
	h.churn(20_000)
	restart(twoTiers)
	h.wantItems(1, len(h.items)-1)
	h.churn(20_000)
	held := h.check()
	restart(threeTiers)
	h.wantStats(map[string]int{"tier_pmem_items": 0})
	h.wantItems(held, held)
}

func TestFileThatSatARunOutIsStaleEvenWithoutTheOthers(t *testing.T) {
	const pmemAlone = dramAlone + "- {kind: pmem, size: 4MiB, path: $DIR/pmem}\n"
	s, h := filledSite(t, threeTiers)
	h.stop()
	h.rig = s.start(twoTiers)
	h.churn(5000)
	h.stop()
	h.rig = s.start(pmemAlone)
	h.wantItems(0, 0)
}

func TestDamagedFileCostsOnlyWhatIsDamaged(t *testing.T) {
	overwrite := func(at int64, text string) func(*history, *os.File) {
		return func(h *history, f *os.File) {
			_, err := f.WriteAt([]byte(text), at)
			testenv.Must(h.t, err)
		}
	}
	cut := func(size int64) func(*history, *os.File) {
		return func(h *history, f *os.File) { testenv.Must(h.t, f.Truncate(size)) }
	}
	for name, c := range testenv.OneIn(t, 3, map[string]struct {
		damage func(*history, *os.File)
		share  float64 // of the items, that must be left
	}{
		"first label": {overwrite(0, strings.Repeat("x", 4096)), 1}, "both labels": {overwrite(100, strings.Repeat("x", 8000)), 0},
		"labels zeroed": {overwrite(0, strings.Repeat("\x00", 8192)), 0},
		"marks":         {overwrite(8192, strings.Repeat("\xff", 4096)), 0}, "cut to nothing": {cut(0), 0}, "cut in the magic": {cut(5), 0},
		"cut in the label": {cut(3000), 0}, "cut in the middle": {cut(6 << 20), 0.1},
		"ones over a megabyte": {overwrite(1<<20, strings.Repeat("\xff", 1<<20)), 0.8},
		"flipped bits": {func(h *history, f *os.File) {
			g, b := h.files[0].Geometry, []byte{0}
			for i := range 400 {
				at := g.Start + h.random.Int64N(16<<20)
				if i%2 == 0 { // in the ledger
					at = g.GroupStart(0) + h.random.Int64N(g.GroupLedger)
				}
				_, err := f.ReadAt(b, at)
				testenv.Must(h.t, err)
				overwrite(at, string([]byte{b[0] ^ 1<<h.random.IntN(8)}))(h, f)
			}
		}, 0.9},
	}) {
		t.Run(name, func(t *testing.T) {
			testenv.Bulk(t)
			t.Parallel()
			s := newSite(t)
			h := newHistory(s.start(twoTiers))
			h.noTouches = true // a summary that has new expiries cannot be done without
			h.churn(20_000)
			h.stop()
			file, err := os.OpenFile(s.folder+"/flash", os.O_RDWR, 0)
			testenv.Must(t, err)
			c.damage(h, file)
			testenv.Must(t, file.Close())

			h.rig, h.lastCAS = s.start(twoTiers), 0
			h.wantItems(int(c.share*float64(len(h.items))), len(h.items))
			h.churn(5000)
			held := h.check()
			h.stop()
			h.rig = s.start(twoTiers)
			h.wantItems(held, held)
		})
	}
}

// A record that one start could not read must not come back at the next, as its key may
// have changed without anyone knowing of it.
func TestRecordThatWasUnreadableStaysDead(t *testing.T) {
	s, h := filledSite(t, twoTiers)
	h.stop()
	s.fault = func() fault { return ioError }
	h.rig, s.fault = s.start(twoTiers), nil
	for n := range h.keys {
		h.apply(command.Command{Kind: command.Delete, Key: keyOf(n)})
	}
	h.crash()
	h.rig = s.start(twoTiers)
	h.wantItems(0, 0)
}

func TestFullTierStaysFullAndUsableThroughManyCrashes(t *testing.T) {
	const yaml = dramAlone + "- {kind: pmem, size: 4MiB, path: $DIR/pmem}\n"
	s, h := filledSite(t, yaml)
	for range map[bool]int{false: testenv.Sized(10, 40), true: 3}[testenv.RaceDetector] {
		h.crash()
		h.rig = s.start(yaml)
		h.churn(8000)
		h.wantStats(map[string]int{"evictions_timeout": 0})
	}
	if bytes := h.stat("tier_pmem_bytes"); bytes < 2<<20 || h.check() == 0 {
		t.Errorf("the tier holds %d bytes", bytes)
	}
}

func TestTwoCachesCannotShareAFile(t *testing.T) {
	s := newSite(t)
	s.start(threeTiers).fill(0, 5000)
	if _, err := s.tryStart(twoTiers); err == nil || !strings.Contains(err.Error(), "in use") {
		t.Errorf("a second cache got %v", err)
	}
}

func TestSegmentsOfLargeItemsAreAsLiveAfterARestartAsBefore(t *testing.T) {
	t.Parallel()
	const yaml = "tiers:\n- {kind: dram, size: 4MiB, write_policy: write-around}\n- {kind: flash, size: 256MiB, path: $DIR/flash}"
	s := newSite(t)
	r := s.start(yaml)
	for n := range 32 {
		r.set(n, 1_040_000, 0)
	}
	r.stop()
	if u := s.start(yaml).catalog.Stores[1].Drives[0].Log.Usage(); u.Bytes < 32*1_040_000 || u.DeadBytes > 0 {
		t.Errorf("the tier has %+v", u)
	}
}
