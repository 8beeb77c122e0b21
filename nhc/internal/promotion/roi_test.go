package promotion

import (
	"testing"
	"time"
)

// nextPeriod follows one in which reads and copies took these microseconds. 0 is none.
func (c *caller) nextPeriod(upper, lower, copying uint64) {
	for total, each := range map[*Total]uint64{&c.costs.Upper: upper, &c.costs.Lower: lower, &c.costs.Copy: copying} {
		total.Count, total.Nanoseconds = total.Count+min(each, 1), total.Nanoseconds+1000*each
	}
	c.miss.Now += time.Second
}

func TestReadsMustRepayTheCopyByTheHurdle(t *testing.T) {
	for _, c := range []struct {
		hurdle                string
		upper, lower, copying uint64
		reads                 int
	}{
		{"2", 1, 100, 1, 1}, {"2", 10, 20, 20, 4}, {"5", 10, 20, 20, 10}, {"2", 10, 11, 20, 40}, {"2", 20, 10, 1, 100},
	} {
		caller := newCaller(t, "promotion: roi, roi: {needed: 1, hurdle: "+c.hurdle+"}")
		caller.nextPeriod(c.upper, c.lower, c.copying)
		if reads := caller.readsUntilWanted(1); reads != c.reads {
			t.Errorf("%+v took %d reads", c, reads)
		}
	}
}

func TestItemMustPassMOfTheLastNPeriods(t *testing.T) {
	// Each digit is the reads in a period, and two pass.
	for periods, want := range map[string]bool{
		"9": false, "22": false, "222": true, "2202": true, "2122": true, "221": false, "22002": false, "2200222": true,
	} {
		c, wanted := newCaller(t, "promotion: roi, roi: {needed: 3, out_of: 4}"), false
		for _, reads := range periods {
			c.nextPeriod(10, 20, 10)
			for range reads - '0' {
				wanted = c.read(1)
			}
		}
		if wanted != want {
			t.Errorf("after %s the item is wanted: %v", periods, wanted)
		}
	}
}

func TestEvictedItemEarnsItsPlaceAnew(t *testing.T) {
	c := newCaller(t, "promotion: roi")
	c.read(1)
	c.nextPeriod(1, 100, 1)
	wanted := c.read(1)
	if c.Evicted(hashOf(1), 0, true); !wanted || c.read(1) {
		t.Errorf("it was wanted before its eviction: %v, and should not be after", wanted)
	}
}

func TestOneSlowCopyDoesNotEndCopyingForEver(t *testing.T) {
	c := newCaller(t, "promotion: roi, roi: {needed: 1}")
	c.nextPeriod(1, 100, 50_000)
	if c.readsUntilWanted(0) < 100 {
		t.Fatal("the slow copy went unnoticed")
	}
	for period := 1; !c.read(period); period++ {
		if c.nextPeriod(1, 100, 0); period > 100 {
			t.Fatalf("a copy is still held to cost %s µs", c.stat("roi_copy_us"))
		}
	}
}

func TestOneSlowUpperReadDoesNotEndCopyingForEver(t *testing.T) {
	c := newCaller(t, "promotion: roi, roi: {needed: 1}")
	c.nextPeriod(5000, 100, 1)
	for period := 1; !c.read(period); period++ {
		if c.nextPeriod(0, 100, 0); period > 100 {
			t.Fatalf("the gap is still held to be %s µs", c.stat("roi_gap_us"))
		}
	}
}

func TestReadFromLongAgoNeverPassesForARecentOne(t *testing.T) {
	for periods := 8; periods < 200; periods++ {
		c := newCaller(t, "promotion: roi")
		c.read(1)
		c.miss.Now += time.Duration(periods-1) * time.Second
		if c.nextPeriod(1, 100, 1); c.read(1) {
			t.Errorf("two reads %d periods apart have the item promoted", periods)
		}
	}
}
