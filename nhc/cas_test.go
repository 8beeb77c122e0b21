package nhc

import (
	"math/rand/v2"
	"testing"
	"time"

	"nhcd/internal/command"
	"nhcd/internal/testenv"
)

func TestCASValuesAreUniqueAndRiseForEachKeyUnderContention(t *testing.T) {
	r := newRig(t, dramAlone)
	workers := []*Worker{r.NewWorker(r), r.NewWorker(r), r.NewWorker(r)}
	random, seen, latest := rand.New(rand.NewPCG(testenv.Seed(t), 0)), map[uint64]bool{}, map[int]uint64{}
	var previous uint64
	batched := false
	for i := range 20_000 {
		w, n := workers[random.IntN(len(workers))], random.IntN(100)
		if i%50 == 0 {
			r.clock.Skip(time.Second)
			w.Poll()
		}
		cas := w.NewClient(nil).Apply(&command.Command{Kind: command.Set, Key: keyOf(n), Hash: r.hash(keyOf(n))}, nil).Item.CAS
		if seen[cas] || cas <= latest[n] || cas > r.lastCAS.Load() {
			t.Fatalf("key %d got CAS %d after %d", n, cas, latest[n])
		}
		seen[cas], latest[n], batched, previous = true, cas, batched || cas < previous, cas
	}
	if !batched {
		t.Error("no value came from a batch")
	}
}
