package memtier

import (
	"math"
	"math/rand/v2"
	"sync"
	"testing"

	"nhcd/internal/testenv"
)

func TestOnlyALargeTierIsSplit(t *testing.T) {
	for size, want := range map[int64]int{1 << 20: 1, 511 << 20: 1, 512 << 20: 2, 4 << 30: 8} {
		if got := len(newOwner(t, size).Split(8)); got != want {
			t.Errorf("%d MiB have %d partitions, not %d", size>>20, got, want)
		}
	}
}

// churn does a bit of everything, with chains among the items.
func (o *owner) churn(random *rand.Rand, firstKey, steps int) {
	for range steps {
		switch n, action := firstKey+random.IntN(3000), random.IntN(100); {
		case action < 20:
			o.get(n)
		case action < 35:
			_, hash := o.keyOf(n)
			o.remove(hash)
		case action == 35:
			dead, _ := o.Expired(nil, 150)
			for _, c := range dead {
				o.remove(c.Hash)
			}
		case action == 36:
			o.Usage()
			o.LongestIdle(0)
			o.Items(nil, n%300, 0)
		default:
			o.set(n, random.IntN(1<<random.IntN(18)), uint32(n%3*100))
		}
	}
}

func TestHandlesWorkSideBySideWhileTheSizeChanges(t *testing.T) {
	steps := 40_000
	if testenv.RaceDetector {
		steps /= 8
	}
	owners := newOwner(t, 8<<20).split(4)
	var running sync.WaitGroup
	for i := range 6 { // so two of the handles are shared
		o, random := *owners[i%len(owners)], rand.New(rand.NewPCG(testenv.Seed(t), uint64(i)))
		running.Go(func() {
			for range steps / 500 {
				if o.churn(random, 0, 500); i < 2 {
					o.Resize(1<<20 + random.Int64N(8<<20))
					o.Yield(random.Int64N(256 << 10))
					o.clearYielded()
				}
			}
		})
	}
	running.Wait()
}

func TestNothingIsEvictedWhileAnotherPartitionHasRoom(t *testing.T) {
	owners := newOwner(t, 8<<20).split(4)
	filler, other := owners[0], owners[1]
	items := 0
	for ; filler.Room() > 0; items++ {
		filler.set(items, 100, 0)
	}
	for n := 0; n < items; n += 2 {
		_, hash := other.keyOf(n)
		other.remove(hash)
	}
	if other.Room() > minPageSize || other.TotalRoom() != filler.Room() || filler.Room() < 8<<20*45/100 {
		t.Errorf("the partitions have room for %d and %d bytes, and the tier for %d", filler.Room(), other.Room(), other.TotalRoom())
	}
	for n := range items * 49 / 100 {
		other.set(items+n, 100, 0)
	}
	if other.evicted > 0 {
		t.Errorf("%d items were evicted", other.evicted)
	}
}

func TestOneBusyHandleComesToUseTheWholeTier(t *testing.T) {
	const size, valueSize = 8 << 20, 1000
	owners := newOwner(t, size).split(4)
	for n := range 20_000 {
		owners[n%3].set(n, 100+n%4*100, 0)
	}
	for n := range 2 * size / valueSize {
		owners[3].set(20_000+n, valueSize, 0)
	}
	held := 0
	for _, s := range owners[3].items() {
		if len(s.value) == valueSize {
			held += valueSize
		}
	}
	if held < size*85/100 {
		t.Errorf("its values fill only %d%% of the tier", held*100/size)
	}
}

func TestAnyHandleCanStoreAnItemThatFillsTheTier(t *testing.T) {
	owners := newOwner(t, 4<<20).split(4)
	random := rand.New(rand.NewPCG(testenv.Seed(t), 0))
	for _, o := range owners {
		for n := range 4000 {
			owners[n%4].set(n, random.IntN(1<<random.IntN(15)), 0)
		}
		o.set(0, int(o.Capacity())*97/100, 0)
		o.check()
	}
}

func TestEveryHandleFindsAnEmptiedTierEmpty(t *testing.T) {
	owners := newOwner(t, 8<<20).split(2)
	owners[0].set(0, 100, 0)
	if _, more := owners[1].Victims(make([]Chunk, 0, 1)); !more {
		t.Error("a handle overlooks another's item")
	}
	_, hash := owners[1].keyOf(0)
	owners[1].remove(hash)
	for _, o := range owners {
		if _, more := o.Victims(make([]Chunk, 0, 1)); more {
			t.Error("an empty tier promises victims")
		}
	}
}

func TestPartitionsDoNotChangeTheHitRatio(t *testing.T) {
	testenv.Bulk(t)
	const gets = 300_000
	// The tier is far smaller than four partitions want, so the items have few sizes.
	hitRatio := func(handleFor func(*rand.Rand) int) float64 {
		owners := newOwner(t, 8<<20).split(4)
		keys := rand.NewZipf(rand.New(rand.NewPCG(testenv.Seed(t), 0)), 1.01, 20, 200_000)
		hits, random := 0, rand.New(rand.NewPCG(testenv.Seed(t), 1))
		for range gets {
			if o, n := owners[handleFor(random)], int(keys.Uint64()); o.get(n) {
				hits++
			} else {
				o.set(n, []int{100, 300, 1000, 3000}[n%4], 0)
			}
		}
		return float64(hits) / gets
	}
	want := hitRatio(func(*rand.Rand) int { return 0 })
	for name, handleFor := range map[string]func(*rand.Rand) int{
		"even":   func(r *rand.Rand) int { return r.IntN(4) },
		"skewed": func(r *rand.Rand) int { return max(0, r.IntN(200)-196) },
	} {
		if got := hitRatio(handleFor); math.Abs(got-want) > 0.01 {
			t.Errorf("with %s load on four partitions the hit ratio is %.4f, and with one %.4f", name, got, want)
		} else {
			t.Logf("%s: %.4f, and %.4f with one partition", name, got, want)
		}
	}
}
