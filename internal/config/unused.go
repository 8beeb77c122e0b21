package config

import (
	"cmp"
	"fmt"
	"strings"
)

// warnOfUnusedKeys names each key that is given, and has no effect in the final configuration.
func (cfg *Config) warnOfUnusedKeys(given origins) {
	top := cfg.resolve()
	for e := range top.all {
		name, why := given.nameOf(e), e.unused
		if strings.HasPrefix(e.path, "nhc.") {
			why = whyNoPairUses(e.key, top.find("tiers").children, given)
		}
		if name != "" && why != "" {
			cfg.warn("%s has no effect: %s", name, why)
		}
	}
}

// whyNoPairUses returns "" if some pair of tiers inherits a key of the top-level nhc block, and uses it.
func whyNoPairUses(key string, tiers []*entry, given origins) string {
	why := ""
	for _, upper := range tiers[:len(tiers)-1] {
		switch own := upper.find("nhc").find(key); {
		case own.unused != "":
			why = cmp.Or(why, own.unused)
		case given.nameOf(own) != "":
			why = fmt.Sprintf("no pair of tiers uses it, and %s overrides it", given.nameOf(own))
		default:
			return ""
		}
	}
	return cmp.Or(why, "there is no tier below dram")
}
