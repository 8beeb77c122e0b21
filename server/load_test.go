package server

import (
	"fmt"
	"math/rand/v2"
	"strings"
	"sync"
	"testing"

	"nhcd/internal/testenv"
)

func TestBurstOfSixTimesTheUpperTiersReadsBackWhole(t *testing.T) {
	t.Parallel()
	testenv.Bulk(t)
	const batch = 2000
	scale := testenv.Sized(1, 4)
	keys := scale * 150_000
	c := connect(t, start(t, "auto", fmt.Sprintf(`tiers:
- {kind: dram, size: %dMiB}
- {kind: pmem, size: %dMiB, path: $DIR/pmem}
- {kind: flash, size: %dMiB, path: $DIR/flash}`, scale*8, scale*16, scale*512)))
	for first := 0; first < keys; first += batch {
		var sets strings.Builder
		for n := first; n < first+batch; n++ {
			sets.WriteString(set(fmt.Sprint(n), valueOf(n, 1000)))
		}
		c.send(sets.String())
	}
	for first := 0; first < keys; first += batch {
		var gets, want strings.Builder
		for n := first; n < first+batch; n++ {
			fmt.Fprintf(&gets, "get %d\r\n", n)
			want.WriteString(hit(fmt.Sprint(n), valueOf(n, 1000)) + "END\r\n")
		}
		c.expect(gets.String(), want.String())
	}
	c.expectReadsFrom("dram", "pmem", "flash")
}

// Each client has keys of its own, which it must read as it left them, and all share
// some counters, which must lose no increment.
func TestConcurrentClientsLoseNoUpdateWhileItemsMove(t *testing.T) {
	t.Parallel()
	const clients, keys, counters = 6, 400, 200
	rounds := testenv.Sized(800, 2500)
	onEachEngineAndPolicy(t, func(t *testing.T, engine, policy string) {
		tiers := strings.NewReplacer("{kind", "{write_policy: "+policy+", kind", "64MiB", "16MiB").Replace(smallTiers)
		s := start(t, engine, "max_item_size: 64KiB\nnhc: {scheduler: fixed, load_admit: 0.5}"+tiers)
		c := connect(t, s)
		for n := range counters {
			c.expect(set(fmt.Sprint("counter", n), "0"), "")
		}
		seed := testenv.Seed(t)
		var running sync.WaitGroup
		for id := range clients {
			own, random, values := connect(t, s), rand.New(rand.NewPCG(seed, uint64(id))), map[string]string{}
			running.Go(func() {
				for round := 0; round < rounds && !t.Failed(); round++ {
					read, written := fmt.Sprint(id, ":", random.IntN(keys)), fmt.Sprint(id, ":", random.IntN(keys))
					want := "END\r\n"
					if value, ok := values[read]; ok {
						want = hit(read, value) + want
					}
					values[written] = valueOf(round, random.IntN(6000))
					requests := fmt.Sprintf("get %s\r\n%sincr counter%d 1 noreply\r\n", read, set(written, values[written]), random.IntN(counters))
					if got := own.exchange(requests); got != want {
						t.Errorf("round %d: %s", round, difference(got, want))
					}
				}
			})
		}
		running.Wait()
		total := 0
		for n := range counters {
			var count int
			_, err := fmt.Sscan(c.exchange(fmt.Sprintf("incr counter%d 0\r\n", n)), &count)
			testenv.Must(t, err)
			total += count
		}
		if total != clients*rounds {
			t.Errorf("the counters add up to %d, want %d", total, clients*rounds)
		}
	})
}
