package simulate

import (
	"math/rand/v2"
	"testing"

	"nhcd/internal/testenv"
)

func TestScanFlushesLRUAndNotARC(t *testing.T) {
	for name, c := range map[string]struct {
		policy Policy
		hits   int
	}{"LRU": {LRU(100), 50}, "ARC": {ARC(100), 100}} {
		cache := New(c.policy)
		for _, keys := range [][2]int{{0, 50}, {0, 50}, {1000, 2000}, {0, 50}} {
			for key := keys[0]; key < keys[1]; key++ {
				cache.Access(key, false)
			}
		}
		if cache.Hits != c.hits || cache.Copies != cache.Reads-c.hits {
			t.Errorf("%s: %d hits and %d copies in %d reads, want %d hits", name, cache.Hits, cache.Copies, cache.Reads, c.hits)
		}
	}
}

func TestPoliciesHoldTheirCapacityAndNameEveryVictim(t *testing.T) {
	for name, policy := range map[string]Policy{"LRU": LRU(50), "ARC": ARC(50)} {
		random, held := rand.New(rand.NewPCG(testenv.Seed(t), 0)), map[int]bool{}
		for i := range 50_000 {
			key := random.IntN(1+random.IntN(200)) + i/5000*30
			hit, victim := policy.Use(key)
			if hit != held[key] || victim >= 0 && (!held[victim] || len(held) < 50) {
				t.Fatalf("%s: key %d gave hit %v and victim %d, with %d held", name, key, hit, victim, len(held))
			}
			delete(held, victim)
			if held[key] = true; len(held) > 50 {
				t.Fatalf("%s holds %d keys", name, len(held))
			}
		}
	}
}

func TestOnlyDirtyVictimsAreWrittenBack(t *testing.T) {
	cache := New(LRU(1))
	cache.Access(0, true)
	cache.Access(0, true)
	cache.Access(1, false)
	if cache.Access(2, true); cache.Copies != 2 {
		t.Errorf("%d copies, want one write-back and one promotion", cache.Copies)
	}
}
