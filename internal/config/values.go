package config

import (
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"
	"unicode"
	"unicode/utf8"
)

// These read one key each, and note what it has come to.

func (s section) scalar(key string) (text string, ok bool) {
	switch value := s.get(key).(type) {
	case nil:
	case []any, map[string]any:
		s.fail(key, "takes one value, not a list or a block")
	default:
		// checkEmpty judges an empty key or variable. An empty flag is its reader's to refuse.
		text = s.clean(key, value)
		return text, text != "" || s.flags != nil
	}
	return "", false
}

// clean refuses what an editor may have done to a value, and would pass for a file's name.
func (s section) clean(key string, value any) string {
	text := strings.TrimSpace(fmt.Sprint(value))
	switch first, _ := utf8.DecodeRuneInString(text); {
	case strings.ContainsRune(text, utf8.RuneError):
		s.fail(key, "has a character that is not in UTF-8; save the file as UTF-8")
	case unicode.In(first, unicode.Pi, unicode.Pf) || first == '„':
		s.fail(key, "%s has typographic quotes; use straight ones, or none", text)
	}
	return text
}

func (s section) text(key string, dst *string) {
	if text, ok := s.scalar(key); ok {
		*dst = text
	}
	s.when(*dst != "").note(key, strconv.Quote(*dst))
}

func (s section) path(key string, dst *string) {
	if s.text(key, dst); strings.HasPrefix(*dst, "~/") || strings.HasPrefix(*dst, "$") {
		s.fail(key, "%q would be taken as it stands, as no shell reads it; write the path out", *dst)
	}
}

// list reads a YAML list, or one value with commas. It leaves the noting to its caller.
func (s section) list(key string) (texts []string, ok bool) {
	values, isList := s.get(key).([]any)
	if !isList {
		text, ok := s.scalar(key)
		return strings.Split(text, ","), ok
	}
	for i, value := range values {
		if element := (setting{value: value}); element.isEmpty() || len(element.children()) > 0 {
			s.fail(key, "entry %d is empty, or is a list or a block; write one plain value there", i+1)
		}
		texts = append(texts, s.clean(key, value))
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
	s.note(key, strconv.Itoa(*dst))
}

func (s section) number(key string, dst *float64, least, most float64) {
	if text, ok := s.scalar(key); ok {
		n, err := strconv.ParseFloat(text, 64)
		if inRange := least <= n && n <= most; err != nil || !inRange {
			s.fail(key, "%q will not do; give a number from %g to %g", text, least, most)
		}
		*dst = n
	}
	s.note(key, fmt.Sprint(*dst))
}

func isOn(text string) bool { return slices.Contains([]string{"true", "yes", "on", "1"}, fold(text)) }
func isOff(text string) bool {
	return slices.Contains([]string{"false", "no", "off", "0"}, fold(text))
}

// isNone is for the keys that set a limit or a place, and need not.
func isNone(text string) bool {
	return isOff(text) || slices.Contains([]string{"none", "unlimited", "disabled"}, fold(text))
}

func (s section) boolean(key string, dst *bool) {
	if text, ok := s.scalar(key); ok {
		if *dst = isOn(text); !*dst && !isOff(text) {
			s.fail(key, "%q will not do; write true or false", text)
		}
	}
	s.note(key, fmt.Sprint(*dst))
}

func (s section) size(key string, dst *int64, least, most int64) {
	if text, ok := s.scalar(key); ok {
		var err error
		if *dst, err = parseSize(text); err != nil {
			s.fail(key, "%v", err)
		} else if *dst < least || *dst > most {
			s.fail(key, "%s is out of range; give %s to %s, with the unit", text, formatSize(least), formatSize(most))
		}
	}
	s.note(key, formatSize(*dst))
}

// rate reads a size for each of some unit of time, which may be left out. None is 0.
func (s section) rate(key string, dst *int64, least int64, example string) {
	_, unit, _ := strings.Cut(example, "/")
	if text, ok := s.scalar(key); ok && isNone(text) {
		*dst = 0
	} else if ok {
		size, per, _ := strings.Cut(strings.ToLower(text), "/")
		var err error
		if *dst, err = parseSize(size); err != nil || *dst < least || !strings.HasPrefix(unit, strings.TrimSpace(per)) {
			s.fail(key, "%q will not do; give %s/%s or more, such as %s, or none", text, formatSize(least), unit, example)
		}
	}
	s.when(*dst != 0).note(key, formatSize(*dst)+"/"+unit)
}

func (s section) duration(key string, dst *time.Duration, least, most time.Duration) {
	if text, ok := s.scalar(key); ok {
		spelled := strings.ToLower(strings.Join(strings.Fields(text), ""))
		if _, err := strconv.Atoi(text); err == nil && s.flags != nil {
			spelled += "s" // as in memcached
		} else if isNone(text) {
			spelled = "0"
		}
		var err error
		if *dst, err = time.ParseDuration(spelled); err != nil || *dst < least || *dst > most {
			s.fail(key, "%q will not do; give a time from %v to %v in us, ms, s, m or h, such as 30s", text, least, most)
		}
	}
	if *dst == 0 {
		s.note(key, "none")
	} else {
		s.note(key, dst.String())
	}
}

// choose reads one of some words, however it is capitalised or hyphenated.
func choose[Word ~string](s section, key string, dst *Word, words ...Word) {
	if text, ok := s.scalar(key); ok {
		if isOff(text) && slices.Contains(words, "off") {
			text = "off" // tools that speak YAML 1.1 rewrite it as false
		}
		choices := make([]string, len(words))
		for i, word := range words {
			choices[i] = string(word)
		}
		switch near := nearest(text, choices); {
		case near == "":
			s.fail(key, "%q will not do; choose from %s", text, strings.Join(choices, ", "))
		case fold(near) != fold(text):
			s.fail(key, "%q will not do; did you mean %s? The choices are %s", text, near, strings.Join(choices, ", "))
		default:
			*dst = Word(near)
		}
	}
	s.note(key, string(*dst))
}
