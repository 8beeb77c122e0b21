package promotion

import (
	"math/rand/v2"
	"testing"
)

// promotedShare reads keys through an upper tier of 5,000 items that evicts the oldest, and returns
// the share of the last half's misses that were promoted.
func promotedShare(a *Adaptive, reads int, next func() int) float64 {
	const items, size = 5000, 1000
	held, order := map[int]bool{}, []int{}
	var misses, promoted float64
	for i := range reads {
		if i == reads/2 {
			misses, promoted = 0, 0
		}
		key := next()
		if held[key] {
			a.Read(hashOf(key))
			continue
		}
		if misses++; !a.Wants(nil, Miss{Hash: hashOf(key), Size: size}) {
			continue
		}
		if promoted, held[key], order = promoted+1, true, append(order, key); len(order) > items {
			a.Evicted(hashOf(order[0]), size, true)
			delete(held, order[0])
			order = order[1:]
		}
	}
	return promoted / misses
}

func TestAdaptivePromotesOnlyWhileThatGains(t *testing.T) {
	random, n := rand.New(rand.NewPCG(1, 0)), 0
	for _, c := range []struct {
		name        string
		next        func() int
		least, most float64
	}{
		{"a scan", func() int { n++; return n }, 0.01, 0.03},
		{"uniform reads of three times the tier", func() int { return random.IntN(15_000) }, 0.01, 0.1},
		{"uniform reads of a hundred times", func() int { return random.IntN(500_000) }, 0.01, 0.1},
		{"a hot set that drifts", func() int { n++; return n/10 + random.IntN(2000) }, 0.99, 1},
	} {
		a := newAdaptive(5000 * 1000)
		promotedShare(a, 20_000, func() int { n++; return -n }) // it starts with promotion at its lowest
		if share := promotedShare(a, 200_000, c.next); share < c.least || share > c.most {
			t.Errorf("under %s, %.3f of the misses are promoted", c.name, share)
		}
	}
}
