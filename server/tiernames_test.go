package server

import (
	"fmt"
	"maps"
	"strings"
	"testing"

	"nhcd/internal/config"
	"nhcd/internal/testenv"
)

func TestTierNamesGetAWarningExactlyIfTheyWouldShareAStatsKey(t *testing.T) {
	const yaml = `
tiers:
- {name: t0, kind: dram, size: 2MiB, promotion: fussy}
- {name: t1, kind: pmem, size: 2MiB, path: $DIR/a, promotion: roi}
- {name: t2, kind: flash, size: 16MiB, path: $DIR/b, promotion: fussy}
- {name: t3, kind: flash, size: 16MiB, path: $DIR/c}`
	c := connect(t, start(t, "auto", yaml))
	keys := c.stats("tiers")
	maps.Copy(keys, c.stats("nhc"))

	// Only a name that is another's, and the first words of one of its rows, can share a key with it.
	candidates := map[string]bool{}
	for key := range keys {
		words := strings.Split(key, "_")
		for end := 3; end < len(words); end++ {
			candidates[strings.Join(words[1:end], "_")] = true
		}
	}
	collisions := 0
	for name := range candidates {
		for _, old := range []string{"t0", "t1", "t2", "t3"} {
			if strings.HasPrefix(name, old) {
				continue
			}
			renamed := map[string]bool{}
			for key := range keys {
				renamed[strings.Replace(key, old, name, 1)] = true
			}
			cfg, err := config.Parse(strings.NewReplacer(old, name, "$DIR", "folder").Replace(yaml))
			testenv.Must(t, err)
			collides := len(renamed) < len(keys)
			if collides != strings.Contains(fmt.Sprint(cfg.Warnings), "stats key twice") {
				t.Errorf("with %s called %s, sharing a key is %v, and the warnings are %q", old, name, collides, cfg.Warnings)
			}
			if collides {
				collisions++
			}
		}
	}
	if collisions == 0 {
		t.Errorf("no names collide among %v", keys)
	}
}
