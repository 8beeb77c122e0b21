package config

import (
	"strings"
	"testing"
)

func TestMistakesInDrivesAreNamed(t *testing.T) {
	for lower, want := range map[string]string{
		"{kind: flash, drives: []}":                                                     "tiers[1].drives: list 1 to 32",
		"{kind: flash, size: 1g, numa_nodes: [0]}":                                      "only a pmem tier",
		"{kind: pmem, size: 1g, numa_nodes: [0, 0]}":                                    "number once",
		"{kind: pmem, size: 1g, path: a, numa_nodes.0: 1}":                              "numa_nodes takes a value",
		"{kind: pmem, size: 1g, numa_nodes: []}":                                        "list 1 to 32 nodes",
		"{kind: pmem, size: 1g, path: a, numa_nodes: 0}":                                "has no file",
		"{kind: flash, drives: a}":                                                      "tiers[1].drives",
		"{kind: flash, drives: [a, b]}":                                                 "tiers[1].drives[0]",
		"{kind: flash, drives: [{path: a}]}":                                            "tiers[1].drives[0].size: missing",
		"{kind: flash, drives: [{size: 1g}]}":                                           "tiers[1].drives[0].path: missing",
		"{kind: flash, drives: [{path: a, size: 1g, sise: 2}]}":                         "sise",
		"{kind: flash, size: 1g, drives: [{path: a, size: 1g}]}":                        "tiers[1].size: the tier has drives",
		"{kind: flash, drives: [{path: a, size: 1g}, {path: ./a, size: 1g}]}":           "listed twice",
		"{kind: pmem, path: a, size: 1g}, {kind: flash, drives: [{path: a, size: 1g}]}": "tiers[1] also uses a",
	} {
		if _, err := Parse("tiers: [{kind: dram, size: 64m}, " + lower + "]"); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s gave %v, want %s", lower, err, want)
		}
	}
}
