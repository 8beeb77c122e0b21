package config

import (
	"slices"
	"strings"
)

// ambiguousSuffixes returns the words that, added to the name of tier t, make a name for tier
// other under which the two share a stats key. A tier called flash has the row
// tier_flash_device_reads, and so has one called flash_device.
//
// A test of package server derives these from the real rows.
func (cfg *Config) ambiguousSuffixes(t, other int) []string {
	suffixes := []string{"read", "limit", "dirty", "written"}
	if t > 0 {
		suffixes = append(suffixes, "rewritten", "device", "device_written")
	}
	if cfg.Tiers[t].Kind == Flash {
		suffixes = append(suffixes, "ledger", "ledger_written", "write_budget", "write_balance", "merged", "shared")
	}
	if last := len(cfg.Tiers) - 1; t != last && other != last {
		suffixes = append(suffixes, "writes")
		if cfg.Tiers[t].Promotion == Fussy {
			suffixes = append(suffixes, "fussy")
		}
	}
	return suffixes
}

func (cfg *Config) warnOfAmbiguousNames() {
	for t, short := range cfg.Tiers {
		for other, long := range cfg.Tiers {
			if suffix, ok := strings.CutPrefix(long.Name, short.Name+"_"); ok && slices.Contains(cfg.ambiguousSuffixes(t, other), suffix) {
				cfg.warn("the tiers %s and %s give one stats key twice; rename one of them", short.Name, long.Name)
			}
		}
	}
}
