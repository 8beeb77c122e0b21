package config

import (
	"fmt"
	"maps"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/spf13/viper"
)

// A section reads the keys of one YAML mapping, which the environment and flags
// may override. Each reader leaves its destination alone if the key is absent.
// Only the first error is kept.
type section struct {
	settings *viper.Viper
	path     string // viper's, such as "tiers.1."
	label    string // the user's, such as "tiers[1]."
	err      *error
	// flags is set if the values come from the command line, and says by which flag.
	flags map[string]string
}

func (s section) fail(key, format string, args ...any) {
	name := s.label + key
	if flag, ok := s.flags[name]; ok {
		name = flag
	}
	if *s.err == nil {
		*s.err = fmt.Errorf("%s: %s", name, fmt.Sprintf(format, args...))
	}
}

// allow rejects the keys of a mapping that are not known.
func (s section) allow(keys []string, known ...string) {
	for _, key := range keys {
		if !slices.Contains(known, key) {
			s.fail(key, "unknown key; the keys here are %s", strings.Join(known, ", "))
		}
	}
}

// child returns the mapping at a key, or at a position in the list at a key.
func (s section) child(path, label string, known ...string) section {
	child := section{s.settings, s.path + path + ".", s.label + label + ".", s.err, s.flags}
	switch mapping := s.settings.Get(s.path + path).(type) {
	case nil:
	case map[string]any:
		child.allow(slices.Sorted(maps.Keys(mapping)), known...)
	default:
		s.fail(label, "%v is not a block; write one with the keys %s", mapping, strings.Join(known, ", "))
	}
	return child
}

func (s section) scalar(key string) (text string, ok bool) {
	switch value := s.settings.Get(s.path + key).(type) {
	case nil:
	case []any, map[string]any:
		s.fail(key, "takes one value, not a list or a block")
	default:
		return strings.TrimSpace(fmt.Sprint(value)), true
	}
	return "", false
}

func (s section) text(key string, dst *string) {
	if text, ok := s.scalar(key); ok {
		*dst = text
	}
}

// list reads a YAML list, or one value with commas.
func (s section) list(key string) (texts []string, ok bool) {
	values, isList := s.settings.Get(s.path + key).([]any)
	if !isList {
		text, ok := s.scalar(key)
		return strings.Split(text, ","), ok
	}
	for _, value := range values {
		texts = append(texts, fmt.Sprint(value))
	}
	return texts, true
}

func (s section) integer(key string, dst *int, least, most int) {
	if text, ok := s.scalar(key); ok {
		var err error
		if *dst, err = strconv.Atoi(text); err != nil || *dst < least || *dst > most {
			s.fail(key, "%q will not do; give a whole number from %d to %d", text, least, most)
		}
	}
}

func (s section) number(key string, dst *float64, least, most float64) {
	if text, ok := s.scalar(key); ok {
		n, err := strconv.ParseFloat(text, 64)
		if inRange := least <= n && n <= most; err != nil || !inRange {
			s.fail(key, "%q will not do; give a number from %g to %g", text, least, most)
		}
		*dst = n
	}
}

func (s section) boolean(key string, dst *bool) {
	if text, ok := s.scalar(key); ok {
		switch strings.ToLower(text) {
		case "true", "yes", "on", "1":
			*dst = true
		case "false", "no", "off", "0":
			*dst = false
		default:
			s.fail(key, "%q will not do; write true or false", text)
		}
	}
}

func (s section) size(key string, dst *int64, least, most int64) {
	if text, ok := s.scalar(key); ok {
		var err error
		if *dst, err = ParseSize(text); err != nil {
			s.fail(key, "%v", err)
		} else if *dst < least || *dst > most {
			s.fail(key, "%s is out of range; give %s to %s, with the unit", text, formatSize(least), formatSize(most))
		}
	}
}

func (s section) bandwidth(key string, dst *int64) {
	if text, ok := s.scalar(key); ok {
		var err error
		if *dst, err = ParseSize(strings.TrimSuffix(strings.ToLower(text), "/s")); err != nil || *dst < 1000 {
			s.fail(key, "%q will not do; give a bandwidth of 1kB/s or more, such as 60MB/s", text)
		}
	}
}

func (s section) dailyBytes(key string, dst *int64) {
	if text, ok := s.scalar(key); ok {
		size, per, _ := strings.Cut(strings.ToLower(text), "/")
		var err error
		if *dst, err = ParseSize(size); err != nil || *dst < 1e6 || !slices.Contains([]string{"", "d", "day"}, strings.TrimSpace(per)) {
			s.fail(key, "%q will not do; give 1MB or more a day, such as 500GB/day", text)
		}
	}
}

func (s section) duration(key string, dst *time.Duration, least, most time.Duration) {
	if text, ok := s.scalar(key); ok {
		if _, err := strconv.Atoi(text); err == nil && s.flags != nil {
			text += "s" // as in memcached
		}
		var err error
		if *dst, err = time.ParseDuration(text); err != nil || *dst < least || *dst > most {
			s.fail(key, "%q will not do; give a time from %v to %v with its unit, such as 4ms", text, least, most)
		}
	}
}

func choose[Word ~string](s section, key string, dst *Word, words ...Word) {
	text, ok := s.scalar(key)
	if !ok {
		return
	}
	if *dst = Word(strings.ToLower(text)); !slices.Contains(words, *dst) {
		s.fail(key, "%q will not do; choose from %s", text, strings.ReplaceAll(strings.Trim(fmt.Sprint(words), "[]"), " ", ", "))
	}
}
