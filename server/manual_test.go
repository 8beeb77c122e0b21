package server

import (
	"crypto/tls"
	"os"
	"regexp"
	"strings"
	"testing"

	"nhcd/internal/testenv"
)

// documentedStats returns the names in the first column of each table, and in each block of
// plain names. A heading that ends in a prefix applies it to the names below it.
func documentedStats(t *testing.T) map[string]bool {
	manual, err := os.ReadFile("../docs/stats.md")
	testenv.Must(t, err)
	names, prefix, inBlock := map[string]bool{}, "", false
	quoted := regexp.MustCompile("`(\\w+)`")
	for line := range strings.Lines(string(manual)) {
		switch {
		case strings.HasPrefix(line, "```"):
			inBlock = !inBlock
		case inBlock:
			for name := range strings.FieldsSeq(line) {
				names[name] = true
			}
		case strings.HasPrefix(line, "## "):
			prefix = strings.Replace(strings.Trim(quoted.FindString(line), "`"), "_N_", "_", 1)
		case strings.HasPrefix(line, "| `"):
			for _, name := range quoted.FindAllStringSubmatch(strings.Split(line, "|")[1], -1) {
				names[prefix+name[1]] = true
			}
		}
	}
	return names
}

func TestManualHasEveryStatAndNoOther(t *testing.T) {
	tiers := strings.NewReplacer("dram,", "dram, promotion: fussy,", "pmem,", "pmem, promotion: roi,").Replace(smallTiers)
	s, _ := startTLS(t, "auto", "", "idle_timeout: 1h"+tiers)
	c := connect(t, s).secure(&tls.Config{})
	c.expect(set("k", "v"), "")
	c.exchange(strings.Repeat("get k\r\n", 1000))

	documented, reported := documentedStats(t), map[string]bool{}
	instance := regexp.MustCompile(`^(items:)?\d+:`)
	percent := regexp.MustCompile(`_at_\d+$`)
	tier := regexp.MustCompile(`^(tier|nhc|drive)_(dram|pmem|flash)_(0_)?`)
	for _, group := range []string{"", "nhcd", "tiers", "nhc", "drives", "settings", "items", "slabs", "sizes", "conns", "extstore", "curve", "hotkeys"} {
		for row := range c.stats(group) {
			name := tier.ReplaceAllString(instance.ReplaceAllString(row, ""), "${1}_NAME_")
			name = strings.Replace(percent.ReplaceAllString(name, "_at_P"), "hot_1_", "hot_N_", 1)
			if !reported[name] && !documented[name] {
				t.Errorf("%s, of stats %s, is not in the manual", name, group)
			}
			reported[name] = true
		}
	}
	for name := range documented {
		if !reported[name] {
			t.Errorf("%s is in the manual, and not in stats", name)
		}
	}
}
