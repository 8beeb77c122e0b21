package nhc

import (
	"testing"
	"time"

	"nhcd/internal/command"
	"nhcd/internal/item"
	"nhcd/internal/tier"
	"nhcd/internal/wait"
)

const (
	onFlash    = noPromoter + "max_item_size: 64KiB\ntiers:\n- {kind: dram, size: 2MiB, write_policy: write-around}\n- {kind: flash, size: 32MiB, path: $DIR/flash}\n"
	largeValue = 50_000
)

// withLargeItems returns a cache whose device holds a hundred, and counts what is read from that.
func (s *site) withLargeItems(yaml string, expiry uint32) *rig {
	r := s.start(yaml)
	for n := range 100 {
		r.set(n, largeValue, expiry)
	}
	r.catalog.Stores[len(r.catalog.Stores)-1].Drives[0].Log.Flush()
	return r
}

func (r *rig) touch(first, end int, expiry uint32) {
	r.t.Helper()
	r.noValue = true
	for n := first; n < end; n++ {
		if status := r.apply(command.Command{Kind: command.Touch, Key: keyOf(n), Expiry: expiry, Options: command.NoValue}); status != command.Done {
			r.t.Fatalf("touching key %d ended with status %d", n, status)
		}
	}
	r.noValue = false
}

func (r *rig) wantExpiry(first, end int, expiry uint32) {
	r.t.Helper()
	for n := first; n < end; n++ {
		if r.wantHits(n, n+1); r.meta.Expiry != expiry {
			r.t.Fatalf("key %d expires at %d, want %d", n, r.meta.Expiry, expiry)
		}
	}
}

func TestCommandsThatNeedNoValueReadOnlyHeadsAndWriteNothing(t *testing.T) {
	inVirtualTime(t, func(t *testing.T, s *site) {
		r := s.withLargeItems(onFlash, 0)
		written, flash := r.stat("tier_flash_writes"), r.devices["flash"]
		flash.readBytes.Store(0)
		r.touch(0, 100, s.clock.Unix()+1000)
		r.noValue = true
		for kind, want := range map[command.Kind]command.Status{
			command.Add: command.NotStored, command.CompareAndSwap: command.Exists, command.Look: command.Done, command.Inspect: command.Done,
		} {
			for n := range 100 {
				if status := r.apply(command.Command{Kind: kind, Key: keyOf(n), Options: command.NoValue}); status != want {
					t.Fatalf("command %d ended with status %d", kind, status)
				}
			}
		}
		for n := 50; n < 100; n++ {
			r.apply(command.Command{Kind: command.Delete, Key: keyOf(n)})
		}
		if read := flash.readBytes.Load(); read > 550*2*tier.BlockSize {
			t.Errorf("550 commands have read %d bytes", read)
		}
		r.noValue = false
		r.apply(command.Command{Kind: command.Touch, Key: keyOf(0), Expiry: s.clock.Unix() + 1000})
		r.wantExpiry(0, 50, s.clock.Unix()+1000)
		r.wantStats(map[string]int{"tier_flash_writes": written, "curr_items": 50, "tier_dram_items": 0})
	})
}

func TestNewExpirySurvivesAStopAndIsNeverLateAfterAKill(t *testing.T) {
	for name, yaml := range map[string]string{"flash": onFlash, "every tier": classic + withPolicies("write-through", "write-through")} {
		t.Run(name, func(t *testing.T) {
			inVirtualTime(t, func(t *testing.T, s *site) {
				now := s.clock.Unix()
				r := s.withLargeItems(yaml, now+1000)
				r.touch(0, 40, now+100)
				r.touch(40, 80, now+5000)
				for _, end := range []func(*rig){(*rig).stop, (*rig).crash, (*rig).stop} {
					end(r)
					r = s.start(yaml)
					r.wantExpiry(0, 40, now+100)
					r.wantExpiry(40, 80, now+5000)
					r.wantExpiry(80, 100, now+1000)
				}
				r.touch(40, 60, now+2000)
				r.touch(60, 100, now+9000)
				r.crash()
				r = s.start(yaml)
				r.wantExpiry(60, 80, now+5000)
				if time.Sleep(2000 * time.Second); r.hits(0, 60) != 0 {
					t.Error("an item has outlived its new expiry")
				}
			})
		})
	}
}

func TestTouchedItemsLeaveFlashAtTheirNewExpiry(t *testing.T) {
	inVirtualTime(t, func(_ *testing.T, s *site) {
		r := s.withLargeItems(onFlash, s.clock.Unix()+100)
		r.touch(0, 50, s.clock.Unix()+10)
		r.touch(50, 100, s.clock.Unix()+200)
		time.Sleep(150 * time.Second)
		r.wantStats(map[string]int{"curr_items": 50})
		time.Sleep(100 * time.Second)
		r.wantStats(map[string]int{"curr_items": 0})
	})
}

func TestNewExpiryGoesWithARecordThatIsRewritten(t *testing.T) {
	inVirtualTime(t, func(t *testing.T, s *site) {
		r, expiry := s.start(onFlash), s.clock.Unix()+1000
		r.set(0, 1000, 0)
		r.touch(0, 1, expiry)
		for n := range 2000 {
			r.set(1+n%400*(n/400%2+1)%400, largeValue, 0)
			r.set(1000+n, 100, 0) // so that no segment empties by itself
		}
		if r.stat("tier_flash_rewritten_bytes") == 0 {
			t.Fatal("nothing has been rewritten")
		}
		r.catalog.Stores[1].Drives[0].Log.Flush()
		r.crash()
		s.start(onFlash).wantExpiry(0, 1, expiry)
	})
}

func TestFetchesOfWaitingCommandsOverlap(t *testing.T) {
	inVirtualTime(t, func(t *testing.T, s *site) {
		r := s.withLargeItems(onFlash, 0)
		for n := range 100 {
			r.client.ReadAhead(&command.Command{Kind: command.Delete, Hash: r.hash(keyOf(n))})
		}
		if r.worker.Submit(); len(r.reads) != maxAhead {
			t.Fatalf("%d reads are in flight", len(r.reads))
		}
		r.set(0, 10, 0) // overtakes a read
		r.answerReads()
		for n := range maxAhead {
			r.apply(command.Command{Kind: command.Delete, Key: keyOf(n)})
		}
		if r.wantStats(map[string]int{"curr_items": 100 - maxAhead, "tier_flash_device_reads": maxAhead}); r.client.Holding() != 0 {
			t.Errorf("the client still holds %d bytes", r.client.Holding())
		}
	})
}

func TestItemThatIsTouchedWhileItIsRewrittenStays(t *testing.T) {
	inVirtualTime(t, func(t *testing.T, s *site) {
		r, expiry := s.start(onFlash), s.clock.Unix()+1000
		r.set(0, 1000, 0)
		r.devices["flash"].readTime = func() time.Duration { return 10 * time.Millisecond }
		toucher := &rig{Cache: r.Cache, clock: r.clock, t: t, woken: wait.NewSignal()}
		toucher.connect()
		r.lookUp(keyOf(0), r.hash(keyOf(0)))
		done := make(chan bool)
		go func() { // the reclaimer's read takes long enough for a touch to come in between
			defer close(done)
			for r.stat("tier_flash_rewritten_bytes") < 20_000 {
				expiry++
				toucher.touch(0, 1, expiry)
			}
		}()
		for n := range 2000 {
			r.set(1+n%200, largeValue, 0)
			r.set(1000+n, 100, 0)
		}
		<-done
		r.wantExpiry(0, 1, expiry)
		r.wantStats(map[string]int{"evictions": 0})
	})
}

func TestInvalidationThatKeepsTheCASIsNotUndoneByAKill(t *testing.T) {
	inVirtualTime(t, func(t *testing.T, s *site) {
		r := s.withLargeItems(onFlash, 0)
		r.wantHits(0, 1)
		r.apply(command.Command{Kind: command.Delete, Key: keyOf(0), Options: command.Invalidate | command.ChooseCAS, NewCAS: r.meta.CAS})
		r.crash()
		if r = s.start(onFlash); r.hits(0, 1) > 0 && r.meta.Marks&item.Stale == 0 {
			t.Error("the item is fresh again")
		}
	})
}
