package config

import (
	"fmt"
	"slices"
	"strings"

	"github.com/spf13/viper"
)

// resolve reads every key from nowhere, which notes each one's value and changes none.
func (cfg *Config) resolve() *entry {
	same, top := *cfg, newReading(viper.New())
	same.Tiers = slices.Clone(cfg.Tiers)
	same.readKeys(top)
	return top.mapping
}

// YAML returns the keys that have an effect, as a file that comes to the same configuration.
// What only flags can say is not in it.
func (cfg *Config) YAML() string { return strings.Join(cfg.resolve().lines(), "\n") + "\n" }

func (e *entry) lines() (lines []string) {
	for _, child := range e.children {
		below := child.lines()
		switch {
		case child.idle || len(child.children) > 0 && len(below) == 0:
			continue
		case child.key == "":
			lines, below = append(lines, "- "+below[0]), below[1:]
		default:
			lines = append(lines, strings.TrimSpace(fmt.Sprint(child.key, ": ", child.value)))
		}
		for _, line := range below {
			lines = append(lines, "  "+line)
		}
	}
	return lines
}

// Values returns what every key has come to, by a name such as "tiers[1].size".
func (cfg *Config) Values() map[string]string {
	values := make(map[string]string)
	for e := range cfg.resolve().all {
		if len(e.children) == 0 {
			values[e.label] = e.value
		}
	}
	return values
}
