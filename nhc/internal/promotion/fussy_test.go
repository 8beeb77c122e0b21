package promotion

import "testing"

func warmFussy(t *testing.T, keys string) *caller {
	c := newCaller(t, "promotion: fussy"+keys)
	c.scan(warmUpAccesses)
	return c
}

// check is one accessThreshold of reads, of which some hit.
func (c *caller) check(hits int) string {
	c.miss.Hits += uint64(hits)
	c.scan(200 - hits)
	return c.stat("fussy_state") + " " + c.stat("fussy_hr_count")
}

func TestItemIsPopularAtTheFrequencyThreshold(t *testing.T) {
	if reads := newCaller(t, "promotion: fussy").readsUntilWanted(1); reads != 2 {
		t.Errorf("in the warm-up it took %d reads", reads)
	}
	for keys, want := range map[string]int{"": 4, ", fussy: {freq_threshold: 9}": 9} {
		if reads := warmFussy(t, keys).readsUntilWanted(1); reads != want {
			t.Errorf("it took %d reads, want %d", reads, want)
		}
	}
}

func TestWarmUpSizesTheMetadataCacheWhichThenFollowsTheItems(t *testing.T) {
	c := warmFussy(t, "")
	if got := c.stat("fussy_state") + " " + c.stat("fussy_entries") + " " + c.stat("fussy_checks"); got != "selective 16000 10" {
		t.Errorf("state, entries and checks are %s", got)
	}
	c.miss.Size = 1
	if c.scan(100_000); c.Bytes() < 1<<19 || c.Bytes() > 1<<20 {
		t.Errorf("for tiny items it takes %d bytes, want nearly its limit of 1 MiB", c.Bytes())
	}
}

func TestEvictedItemReentersTheMetadataCache(t *testing.T) {
	c := warmFussy(t, "")
	c.Evicted(hashOf(1), 0, true)
	c.Evicted(hashOf(2), 0, false)
	if read, unread := c.readsUntilWanted(1), c.readsUntilWanted(2); read != 1 || unread != 3 {
		t.Errorf("an item that had been read took %d reads, and one that had not %d", read, unread)
	}
}

func TestFallingHitRateSwitchesToPlainCachingAndBack(t *testing.T) {
	type step struct {
		hits []int
		want string
	}
	falling := []step{{[]int{190, 180, 170, 160, 150, 151, 140, 130, 120, 110}, "selective 5"}, {[]int{100}, "plain 10"}}
	for name, recovery := range map[string][]step{
		"when the rate rises": {{[]int{101, 102, 103, 104}, "plain 10"}, {[]int{105}, "selective 20"}},
		"in any case":         {{make([]int, 9), "plain 10"}, {[]int{0}, "selective 20"}},
	} {
		c := warmFussy(t, "")
		for _, s := range append(falling, recovery...) {
			var got string
			for _, hits := range s.hits {
				got = c.check(hits)
			}
			c.miss.Hash = hashOf(-c.fresh)
			if wanted := c.Wants(&Tally{checkedHits: c.miss.Hits}, c.miss); got != s.want || wanted != (got == "plain 10") {
				t.Fatalf("%s, after %v: %q, want %q; a new key is wanted: %v", name, s.hits, got, s.want, wanted)
			}
		}
	}
}

func TestBurstsOfReadsSwitchToPlainCachingUntilAScan(t *testing.T) {
	c, late := warmFussy(t, ""), 0
	for key := range 10_000 {
		wanted := false
		for range 3 {
			wanted = wanted || c.read(key)
		}
		if !wanted {
			late++
		}
	}
	if late > 1500 || c.stat("fussy_state") != "plain" {
		t.Errorf("%d of 10,000 bursts were missed whole, and the state is %s", late, c.stat("fussy_state"))
	}
	if wanted := c.scan(20_000); wanted > 1000 {
		t.Errorf("%d keys of the scan are wanted", wanted)
	}
}
