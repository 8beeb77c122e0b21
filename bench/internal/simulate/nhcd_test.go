package simulate

import (
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"nhcd/bench/internal/load"
	"nhcd/bench/internal/traffic"
	"nhcd/internal/testenv"
)

func play(l *traffic.Load, open func(*traffic.Load, int) Cache) Outcome {
	return NewPlayer(l, open(l, l.Cache), 0).Play(nil)
}

func TestPoliciesOnAShortLoop(t *testing.T) {
	l := &traffic.Load{Cache: 2 * (100 + overhead), Shapes: slices.Repeat([]load.Shape{{Size: 100}}, 3)}
	for n := range 9 {
		l.Requests = append(l.Requests, load.Request{Key: n % 3, Fill: true})
	}
	if lru, best := play(l, NewLRU), Optimum(l, l.Cache); lru.Hits != 0 || best.Hits != 3 || best.MissedBytes != 600 {
		t.Errorf("LRU has %+v, and the optimum %+v", lru, best)
	}
}

func TestNHCDIsNearTheBestOfTheOthersOnEveryPattern(t *testing.T) {
	testenv.Bulk(t)
	for _, recipe := range traffic.Patterns() {
		l := recipe.Make()
		if len(l.Requests) > 250_000 {
			continue
		}
		best, ours := max(play(l, NewLRU).Hits, play(l, NewS3FIFO).Hits, play(l, NewGDSF).Hits), play(l, NewNHCD).Hits
		if ours < best*97/100 {
			t.Errorf("%s: %d hits, where another has %d", recipe.Name, ours, best)
		}
	}
}

func TestLargePopularItemsStayAmongSmallOnes(t *testing.T) {
	testenv.Bulk(t)
	recipes := traffic.Patterns()
	l := recipes[slices.IndexFunc(recipes, func(r traffic.Recipe) bool { return strings.HasPrefix(r.Name, "popular 200 KB") })].Make()
	if lru, ours := play(l, NewLRU), play(l, NewNHCD); ours.MissedBytes > lru.MissedBytes*11/10 || ours.Hits < lru.Hits {
		t.Errorf("it has %+v, and LRU %+v", ours, lru)
	}
}

func TestACacheOfFewItemsWeighsTheirSizesAsWell(t *testing.T) {
	testenv.Bulk(t)
	rank, keys := load.Zipf(rand.New(rand.NewPCG(1, 0)), 10_000, 0.9), make([]uint32, 100_000)
	for i := range keys {
		keys[i] = uint32(rank())
	}
	l := traffic.OfTrace(keys, 16<<20, 3, true)
	if best, ours := play(l, NewGDSF).Hits, play(l, NewNHCD).Hits; ours < best*92/100 { // GDSF keeps no large item
		t.Errorf("%d hits, where GDSF has %d", ours, best)
	}
}

func TestNHCDForgetsALoadThatHasEnded(t *testing.T) {
	testenv.Bulk(t)
	for _, recipe := range traffic.Changes() {
		if !strings.HasSuffix(recipe.Name, "then 10 KB") && recipe.Name != "10 KB, then 100 B" && recipe.Name != "scan, then sessions" {
			continue
		}
		l := recipe.Make()
		if behind := BehindAFreshCache(l, l.Cache); behind > 2 {
			t.Errorf("%s: it is %.1f points behind a fresh cache", recipe.Name, behind)
		}
	}
}
