package promotion

import (
	"math/rand/v2"
	"testing"
	"time"

	"nhcd/internal/config"
	"nhcd/internal/stats"
	"nhcd/internal/testenv"
)

// A caller reads items of one size, in virtual time.
type caller struct {
	Policy
	tally Tally
	miss  Miss
	costs Costs
	fresh int // keys from here on have never been read
}

// newCaller has an upper tier with room for 4,000 items.
func newCaller(t *testing.T, keys string) *caller {
	cfg, err := config.Parse("tiers: [{kind: dram, size: 4MB, " + keys + "}]")
	testenv.Must(t, err)
	c := &caller{miss: Miss{Size: 1000}, fresh: 1 << 20}
	c.Policy, err = New(cfg.Tiers[0], 64<<20, func() Costs { return c.costs })
	testenv.Must(t, err)
	t.Cleanup(func() { testenv.Must(t, c.Close()) })
	return c
}

func hashOf(key int) uint64 { return rand.NewPCG(uint64(key), 0).Uint64() }

func (c *caller) read(key int) bool {
	c.miss.Hash = hashOf(key)
	return c.Wants(&c.tally, c.miss)
}

// readsUntilWanted gives up at 100.
func (c *caller) readsUntilWanted(key int) int {
	reads := 1
	for !c.read(key) && reads < 100 {
		reads++
	}
	return reads
}

func (c *caller) scan(keys int) (wanted int) {
	for range keys {
		if c.fresh++; c.read(c.fresh) {
			wanted++
		}
	}
	return wanted
}

func (c *caller) stat(name string) string {
	var rows stats.Rows
	c.Stats(&rows)
	return rows.Value(name)
}

func TestTableForgetsTheLeastRecentlyUsedAndNeverGrows(t *testing.T) {
	table, err := newTable(ways * entrySize)
	testenv.Must(t, err)
	defer table.Close()
	table.resize(1 << 30)
	for _, key := range []int{1, 2, 3, 4, 5, 6, 7, 8, 1, 9} {
		place, _ := table.find(hashOf(key))
		place.putFirst(uint32(key))
	}
	for key, want := range map[int]uint32{1: 1, 2: 0, 3: 3, 9: 9} {
		if _, note := table.find(hashOf(key)); note != want || table.Bytes() != ways*entrySize {
			t.Errorf("key %d has the note %d, want %d, in %d bytes", key, note, want, table.Bytes())
		}
	}
}

func TestScanIsNotPromoted(t *testing.T) {
	for _, policy := range []string{"fussy", "roi"} {
		c, wanted := newCaller(t, "promotion: "+policy), 0
		for range 100 {
			wanted += c.scan(2000)
			c.miss.Now += 100 * time.Millisecond
		}
		if wanted > 1000 {
			t.Errorf("%s wants %d of 200,000", policy, wanted)
		}
	}
}
