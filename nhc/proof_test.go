package nhc

import (
	"os"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"golang.org/x/sys/unix"

	"nhcd/internal/command"
	"nhcd/internal/testenv"
	"nhcd/internal/tierfile"
)

// These pin what the lives draw at random, and also what must stay warm.

func inVirtualTime(t *testing.T, test func(t *testing.T, s *site)) {
	t.Parallel()
	synctest.Test(t, func(t *testing.T) {
		s, booted := newSite(t), time.Now()
		s.uptime = func() time.Duration { return time.Since(booted) }
		test(t, s)
	})
}

// stoppedWith leaves files that hold the keys up to end.
func (s *site) stoppedWith(yaml string, end int) {
	r := s.start(yaml)
	r.fill(0, end)
	r.stop()
}

func (s *site) copyFile(from, to string) {
	contents, err := os.ReadFile(s.folder + "/" + from)
	testenv.Must(s.t, err)
	testenv.Must(s.t, os.WriteFile(s.folder+"/"+to, contents, 0o600))
}

func (s *site) wantRecovered(yaml string, items int) {
	s.t.Helper()
	r := s.start(yaml)
	r.wantStats(map[string]int{"curr_items": items})
	r.stop()
}

func TestOnlyTheLatestOfAFileAndItsCopiesIsWarm(t *testing.T) {
	onCopy := strings.Replace(twoTiers, "/flash", "/copy", 1)
	rename := func(s *site, from, to string) { testenv.Must(s.t, os.Rename(s.folder+"/"+from, s.folder+"/"+to)) }
	for name, story := range map[string]func(*site){
		"back to the original": func(s *site) { s.wantRecovered(onCopy, 10); s.wantRecovered(twoTiers, 0) },
		"on to the copy":       func(s *site) { s.wantRecovered(twoTiers, 10); s.wantRecovered(onCopy, 0) },
		"written back": func(s *site) {
			s.wantRecovered(twoTiers, 10)
			s.copyFile("copy", "flash")
			s.wantRecovered(twoTiers, 0)
		},
		"moved back":       func(s *site) { s.wantRecovered(twoTiers, 10); rename(s, "copy", "flash"); s.wantRecovered(twoTiers, 0) },
		"original is gone": func(s *site) { rename(s, "flash", "elsewhere"); s.wantRecovered(onCopy, 0) },
		"renamed":          func(s *site) { rename(s, "flash", "copy"); s.wantRecovered(onCopy, 10) },
	} {
		t.Run(name, func(t *testing.T) {
			inVirtualTime(t, func(_ *testing.T, s *site) {
				s.stoppedWith(twoTiers, 10)
				s.copyFile("flash", "copy")
				story(s)
			})
		})
	}
}

func TestStartsThatServeNoOneCountAsDowntime(t *testing.T) {
	inVirtualTime(t, func(t *testing.T, s *site) {
		const yaml = "max_downtime: 3s\n" + twoTiers
		s.stoppedWith(yaml, 10)
		idle, err := s.tryOpen(yaml)
		testenv.Must(t, err)
		idle.BeginServing()
		time.Sleep(time.Minute)
		idle.stop()
		s.wantRecovered(yaml, 10)
		for range 10 {
			failed, err := s.tryOpen(yaml)
			testenv.Must(t, err)
			time.Sleep(1500 * time.Millisecond)
			failed.stop()
		}
		s.wantRecovered(yaml, 0)
	})
}

func TestNoTTLGrowsWhenTheClockGoesBack(t *testing.T) {
	for step, mortals := range map[time.Duration]int{10 * time.Second: 1, time.Hour: 0} {
		t.Run(step.String(), func(t *testing.T) {
			inVirtualTime(t, func(t *testing.T, s *site) {
				r := s.start(twoTiers)
				r.set(0, 10, 0)
				r.set(1, 10, s.clock.Unix()+30)
				r.stop()
				time.Sleep(20 * time.Second)
				s.clock.Skip(-step)
				r = s.start(twoTiers)
				if r.wantHits(0, 1); r.hits(1, 2) != mortals {
					t.Errorf("want %d items with a TTL", mortals)
				}
				if time.Sleep(10 * time.Second); r.hits(1, 2) != 0 {
					t.Error("the item has outlived its TTL")
				}
			})
		})
	}
}

func TestKeysOfALedgerThatOneStartCouldNotReadStayGone(t *testing.T) {
	inVirtualTime(t, func(t *testing.T, s *site) {
		s.stoppedWith(twoTiers, 10)
		var ledger []byte
		s.intercept = func(f *tierfile.File, step tierfile.Step) error {
			switch step {
			case tierfile.Opening:
				g := f.Found.Geometry
				ledger = f.Memory[g.GroupStart(0):][:g.GroupLedger]
				return unix.Mprotect(ledger, unix.PROT_NONE)
			case tierfile.Writing:
				return unix.Mprotect(ledger, unix.PROT_READ|unix.PROT_WRITE)
			default:
				return nil
			}
		}
		r := s.start(twoTiers)
		r.apply(command.Command{Kind: command.Delete, Key: keyOf(0)})
		r.stop()
		if s.intercept = nil; s.start(twoTiers).hits(0, 1) != 0 {
			t.Error("the deleted key is back")
		}
	})
}

func TestValuesThatLookLikeAFileSystemDoNotKeepTheServerFromStarting(t *testing.T) {
	inVirtualTime(t, func(_ *testing.T, s *site) {
		yaml := "restart: cold\n" + aroundToFlash("8MiB")
		for shift := range 4 {
			r := s.start(yaml)
			r.apply(command.Command{Kind: command.Set, Key: keyOf(0), Value: []byte("xxx"[:shift] + strings.Repeat("JFS1", 10_000))})
			r.stop()
			s.start(yaml).stop()
			s.start(yaml).stop()
		}
	})
}
