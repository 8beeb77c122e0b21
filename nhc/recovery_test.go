package nhc

import (
	"runtime"
	"slices"
	"strings"
	"testing"
	"time"

	"nhcd/internal/command"
	"nhcd/internal/testenv"
)

// slowly has the next start take a second for each read of its recovery, and serve after two.
func (s *site) slowly() {
	s.recoveryWait = 2 * time.Second
	s.opened = func(d *faultyDevice) {
		d.readTime = func() time.Duration {
			if isRecovering() {
				return time.Second
			}
			return 0
		}
	}
}

// isRecovering looks at the callers.
func isRecovering() bool {
	var callers [32]uintptr
	return slices.ContainsFunc(callers[:runtime.Callers(0, callers[:])], func(pc uintptr) bool {
		return strings.Contains(runtime.FuncForPC(pc-1).Name(), "(*Reader).Recover")
	})
}

func (r *rig) awaitRecovery() { <-r.recovery.Ended() }

const recoveredKeys = 20_000

func TestWhatClientsDoDuringARecoveryWinsThroughAnyEndings(t *testing.T) {
	for name, endings := range testenv.OneIn(t, 4, map[string][]func(*rig){
		"none": nil, "kill": {(*rig).crash}, "stop": {(*rig).stop}, "several": {(*rig).crash, (*rig).stop, (*rig).crash},
	}) {
		t.Run(name, func(t *testing.T) {
			inVirtualTime(t, func(t *testing.T, s *site) {
				yaml := noPromoter + withPolicies("write-through", "write-back")
				s.stoppedWith(yaml, recoveredKeys)
				s.slowly()
				started, changed := time.Now(), 0
				r := s.start(yaml)
				if took := time.Since(started); took > 2*time.Second || !r.catalog.IsLoading() || r.hits(0, recoveredKeys) > recoveredKeys/2 {
					t.Fatalf("the start has taken %v, and left too little to do", took)
				}
				change := func() {
					for n := changed; n < recoveredKeys; n += 100 {
						r.apply(command.Command{Kind: command.Delete, Key: keyOf(n)})
						r.set(n+1, 16, 0)
						r.apply(command.Command{Kind: command.Replace, Key: keyOf(n + 2), Value: valueOf(n+2, 16)})
					}
					changed += 3
				}
				change()
				for _, end := range endings {
					time.Sleep(time.Millisecond)
					r.catalog.Stores[2].Drives[0].Log.Flush() // so that a kill loses nothing
					end(r)
					r = s.start(yaml)
					change()
				}
				r.awaitRecovery()
				for range 2 {
					for n := range recoveredKeys {
						isRight := r.hits(n, n+1) == 1 && len(r.value) == 1000
						switch step := n % 100; {
						case step >= changed:
						case step%3 == 0:
							isRight = !r.found
						default:
							isRight = r.found && len(r.value) == 16 || step%3 == 2 && !r.found
						}
						if !isRight {
							t.Fatalf("key %d: found %v, with %d bytes", n, r.found, len(r.value))
						}
					}
					r.stop()
					r = s.start(yaml)
					r.awaitRecovery()
				}
			})
		})
	}
}

func TestFlushDuringARecoveryEndsIt(t *testing.T) {
	inVirtualTime(t, func(t *testing.T, s *site) {
		s.stoppedWith(twoTiers, recoveredKeys)
		s.slowly()
		r := s.start(twoTiers)
		r.client.Flush(0)
		if time.Sleep(3 * time.Second); r.catalog.IsLoading() || r.hits(0, recoveredKeys) != 0 {
			t.Error("it goes on, or has brought items back")
		}
	})
}

func TestMoreChangesThanTheLedgerHoldsCostWhatWasLeftToLoadAtAKill(t *testing.T) {
	for name, c := range map[string]struct {
		end         func(*rig)
		least, most int
	}{"kill": {(*rig).crash, 1000, 4000}, "stop": {(*rig).stop, recoveredKeys * 49 / 100, recoveredKeys / 2}} {
		t.Run(name, func(t *testing.T) {
			inVirtualTime(t, func(t *testing.T, s *site) {
				s.stoppedWith(twoTiers, recoveredKeys)
				s.slowly()
				r := s.start(twoTiers)
				time.Sleep(time.Millisecond)
				for n := range recoveredKeys / 2 {
					r.apply(command.Command{Kind: command.Delete, Key: keyOf(2 * n)})
				}
				c.end(r)
				r = s.start(twoTiers)
				if r.awaitRecovery(); r.stat("curr_items") < c.least || r.stat("curr_items") > c.most {
					t.Errorf("%d items are left", r.stat("curr_items"))
				}
				for n := range recoveredKeys / 2 {
					if r.hits(2*n, 2*n+1) > 0 {
						t.Fatalf("key %d is back", 2*n)
					}
				}
			})
		})
	}
}

func TestStartReadsLittleOfATierOfLargerValues(t *testing.T) {
	inVirtualTime(t, func(t *testing.T, s *site) {
		const keys = 6000
		r := s.start(twoTiers)
		for n := range keys {
			r.set(n, 4000, 0)
		}
		r.stop()
		r = s.start(twoTiers)
		if read := r.devices["flash"].readBytes.Load(); read > keys*4000/100 || r.stat("recovered_items") != keys {
			t.Errorf("%d bytes were read for %d items", read, r.stat("recovered_items"))
		}
	})
}

func TestFullTierEvictsNothingOfThisRunBeforeItsOldSegments(t *testing.T) {
	inVirtualTime(t, func(_ *testing.T, s *site) {
		const yaml = noPromoter + dramAlone + "- {kind: flash, size: 8MiB, path: $DIR/flash}"
		s.stoppedWith(yaml, recoveredKeys)
		s.slowly()
		r := s.start(yaml)
		r.fill(recoveredKeys, recoveredKeys+4000)
		r.awaitRecovery()
		r.fill(recoveredKeys+4000, recoveredKeys+8000)
		r.wantHits(recoveredKeys, recoveredKeys+8000)
	})
}
