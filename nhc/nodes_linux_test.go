package nhc

import (
	"fmt"
	"os"
	"regexp"
	"strings"
	"testing"

	"nhcd/internal/clock"
	"nhcd/internal/config"
	"nhcd/internal/numa"
	"nhcd/internal/testenv"
)

const onNode = dramAlone + "- {kind: pmem, size: 8MiB, numa_nodes: [0]}\n"

func needNodes(t *testing.T) {
	if _, err := numa.Share(1, []int{0}); err != nil && os.Getenv("CI") == "" {
		t.Skip(err)
	}
}

func TestTierOnANodeIsBoundToItAndShedsLikeAnyOther(t *testing.T) {
	needNodes(t)
	r := newRig(t, shedAll+strings.Replace(onNode, "2MiB}", "2MiB, write_policy: write-through}", 1))
	r.fill(0, 5000)
	r.wantHits(0, 5000)
	r.wantStats(map[string]int{"tier_pmem_reads": 5000})
	maps, err := os.ReadFile("/proc/self/numa_maps")
	if testenv.Must(t, err); !regexp.MustCompile(`bind:0 anon=\d{4,} .*N0=`).Match(maps) {
		t.Errorf("no mapping is bound to node 0:\n%s", maps)
	}
	if got := r.catalog.Drives[0].Device.String(); !strings.Contains(got, "are on node [0]") {
		t.Errorf("the log would say %q", got)
	}
}

func TestStopMovesTheItemsOfANodeToATierThatLasts(t *testing.T) {
	needNodes(t)
	for _, memoryFile := range []bool{false, true} {
		t.Run(fmt.Sprint("memory file ", memoryFile), func(t *testing.T) {
			const yaml = onNode + "- {kind: flash, size: 32MiB, path: $DIR/flash}"
			s, h := filledSite(t, yaml, func(s *site) { s.memoryFile = memoryFile })
			h.stop()
			h.rig = s.start(yaml)
			h.wantAll()
		})
	}
}

func TestNodeThatIsMissingOrTooSmallIsNamed(t *testing.T) {
	needNodes(t)
	for tier, want := range map[string]string{
		"size: 8MiB, numa_nodes: [1000]": "tiers[1].numa_nodes: there is no node 1000",
		"size: 15TiB, numa_nodes: [0]":   "lower its size",
	} {
		cfg, err := config.Parse(dramAlone + "- {kind: pmem, " + tier + "}")
		testenv.Must(t, err)
		if _, err := Open(cfg, clock.New()); err == nil || !strings.Contains(err.Error(), want) || Check(cfg) == nil {
			t.Errorf("%s gave %v", tier, err)
		}
	}
}
