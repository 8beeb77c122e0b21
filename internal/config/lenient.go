package config

import (
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/pbnjay/memory"
	"go.yaml.in/yaml/v3"
)

// This file takes the command lines that memcached does, though they are not quite right.

var (
	leadingNumber  = regexp.MustCompile(`^\+?(\d+)(.+)$`)
	negativeNumber = regexp.MustCompile(`^-\d+$`)
	fraction       = regexp.MustCompile(`^\d+\.\d+$`)
	decimalUnit    = regexp.MustCompile(`(?i)(\d\s*[kmgt])b$`)
)

// cutNumbers ends each number where memcached's atoi does.
func (o *overlay) cutNumbers() error {
	for _, known := range flagTable {
		if !slices.Contains([]string{"port", "number", "megabytes"}, known.argument) || known.help == "" || !o.has(known.long) {
			continue
		}
		text := o.last(known.long)
		parts := leadingNumber.FindStringSubmatch(text)
		if parts == nil || strings.Trim(parts[2], "0123456789") == "" {
			continue
		}
		if size, err := parseSize(text); known.argument == "megabytes" && err == nil && size >= minTierSize {
			continue // it has a unit
		}
		o.cfg.warn("%s: %q is taken for %s, as memcached takes it", known.name(), text, parts[1])
		o.given[known.long] = []string{parts[1]}
	}
	return nil
}

// mendSlips takes some more arguments as memcached does, where nothing that is asked for is lost.
func (o *overlay) mendSlips() error {
	if text := o.last("udp-port"); o.has("udp-port") && !strings.ContainsAny(text, "0123456789") {
		o.cfg.warn("-U: %q is taken for 0, as memcached takes it", text)
		o.given["udp-port"] = []string{"0"}
	}
	if _, err := strconv.ParseUint(o.last("unix-mask"), 8, 9); err != nil && o.has("unix-mask") && !o.has("unix-socket") && !o.has("config") {
		o.given["unix-mask"] = []string{"700"} // which is reported as having no effect
	}
	if megabytes, err := strconv.ParseInt(o.last("memory-limit"), 10, 64); err == nil && megabytes > maxTierSize>>20 {
		total := max(memory.TotalMemory()>>20, 64)
		o.cfg.warn("-m: %d is more megabytes than any machine has, and is taken for this one's %d", megabytes, total)
		o.given["memory-limit"] = []string{fmt.Sprint(total)}
	}
	return nil
}

// parseBinarySize is parseSize for the flags in which memcached takes MB for 2^20.
func parseBinarySize(text string) (int64, error) {
	return parseSize(decimalUnit.ReplaceAllString(strings.TrimSpace(text), "$1"))
}

// checkWords judges what follows the flags. memcached ignores it.
func (o *overlay) checkWords() error {
	for _, word := range o.words {
		switch {
		case isConfigFile(word):
			return fmt.Errorf("unexpected argument %q; name a configuration file with --config", word)
		case protectingFlag.MatchString(" " + word):
			return fmt.Errorf("unexpected argument %q, whose protection would be lost; give it as a flag", word)
		}
		o.cfg.warn("the argument %q is no flag, and is ignored", word)
	}
	return nil
}

func isConfigFile(path string) bool {
	if slices.Contains([]string{".yaml", ".yml", ".json"}, strings.ToLower(filepath.Ext(path))) {
		return true
	}
	if info, err := os.Stat(path); err != nil || !info.Mode().IsRegular() || info.Size() > 1<<20 {
		return false
	}
	var keys map[string]any
	text, _ := os.ReadFile(path) // then it has no keys
	return yaml.Unmarshal([]byte(decode(text)), &keys) == nil && len(keys) > 0
}
