package nhc

import (
	"testing"
	"time"

	"nhcd/internal/command"
)

func TestCopyOfAHotItemIsServedOnlyWhileItIsCurrent(t *testing.T) {
	for name, c := range map[string]struct {
		change func(*rig)
		size   int // -1 for a miss
	}{
		"nothing": {func(*rig) {}, 100},
		"set":     {func(r *rig) { r.set(0, 99, 0) }, 99},
		"delete":  {func(r *rig) { r.apply(command.Command{Kind: command.Delete, Key: keyOf(0)}) }, -1},
		"flush":   {func(r *rig) { r.client.Flush(0) }, -1},
		"expiry":  {func(*rig) { time.Sleep(10 * time.Second) }, -1},
	} {
		t.Run(name, func(t *testing.T) {
			inVirtualTime(t, func(t *testing.T, s *site) {
				r := s.start(twoTiers)
				r.set(0, 100, s.clock.Unix()+10)
				hash := r.hash(keyOf(0))
				h := r.worker.hotCopyOf(hash)
				h.hash, h.reads = hash, 1 // as if it had met another core
				r.wantHits(0, 1)

				shard, _ := r.catalog.Index.LockToRead(hash)
				r.wantHits(0, 1) // which would hang if it took the lock
				shard.UnlockUnchanged()
				r.wantStats(map[string]int{"get_hits": 2, "nhc_dram_hits": 2})
				if c.change(r); (r.hits(0, 1) == 1) != (c.size >= 0) || r.found && len(r.value) != c.size {
					t.Errorf("found: %v, with %d bytes", r.found, len(r.value))
				}
			})
		})
	}
}
