package nhc

import (
	"fmt"
	"testing"

	"nhcd/internal/command"
	"nhcd/internal/testenv"
)

func TestItemsWhoseOnlyReadComesLateAreKeptForIt(t *testing.T) {
	testenv.Bulk(t)
	const holds = 7000 // items, in each of these
	for name, yaml := range map[string]string{"DRAM": stack("adaptive", 8), "three tiers": stack("adaptive", 2, 3, 4)} {
		for _, percent := range []int{20, 70} {
			t.Run(fmt.Sprint(name, percent), func(t *testing.T) {
				r, lag, hits := newRig(t, yaml), holds*percent/100, 0
				r.fill(0, lag)
				for n := range 4 * holds {
					r.set(n+lag, 1000, 0)
					hits += r.hits(n, n+1)
				}
				if hits < 4*holds*97/100 {
					t.Errorf("%d of %d were found", hits, 4*holds)
				}
			})
		}
	}
}

func TestCountersOutlastItemsThatAreNeverUsed(t *testing.T) {
	const counters = 200
	r := newRig(t, dramAlone)
	for n := range counters {
		r.apply(command.Command{Kind: command.Set, Key: keyOf(n), Value: []byte("0")})
	}
	for round := range 10 {
		for n := range counters {
			if r.apply(command.Command{Kind: command.Increment, Key: keyOf(n), Delta: 1}) != command.Done {
				t.Fatalf("counter %d was gone in round %d", n, round)
			}
		}
		r.fill(counters+500*round*round, counters+500*(round+1)*(round+1))
	}
}

func TestPopularItemsOutlastAScanOfAllTiers(t *testing.T) {
	testenv.Bulk(t)
	const hot, perRound = 3000, 8000 // more than DRAM holds, and nearly all that the cache does
	r := newRig(t, stack("adaptive", 2, 4, 12))
	r.fill(0, hot)
	for round := range 8 {
		if hits := r.hits(0, hot); hits < hot*3/4 {
			t.Fatalf("%d of %d were left in round %d", hits, hot, round)
		}
		r.fill(hot+round*perRound, hot+(round+1)*perRound)
	}
}
