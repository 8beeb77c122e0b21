package config

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"github.com/spf13/viper"
)

// A reading is one pass over the keys. The code that reads them is the only list of them:
// what it has asked for tells which keys are unknown, and what --check prints.
type reading struct {
	settings *viper.Viper
	origins        // it has flags only if the values come from the command line
	err      error // the first
	top      entry
}

// An entry is a key that has been read, and what it has come to.
type entry struct {
	key      string // empty for an element of a list
	label    string // the user's name for it, such as "tiers[1].size"
	path     string // viper's, such as "tiers.1.size"
	value    string // as YAML, unless it has children
	children []*entry
	idle     bool   // --check leaves it out: it has no value, or no effect
	unused   string // why it has no effect in this configuration, if it has none
}

// A section reads the keys of one YAML mapping, which the environment and flags may
// override. Each reader leaves its destination alone if the key is absent.
type section struct {
	*reading
	mapping *entry
	idle    bool
	unused  string
}

func newReading(settings *viper.Viper) section {
	r := &reading{settings: settings}
	return section{reading: r, mapping: &r.top}
}

// when returns the section for keys that are worth printing only under a condition.
func (s section) when(condition bool) section {
	s.idle = s.idle || !condition
	return s
}

// needs returns the section for keys that have an effect only under a condition, and takes
// what to tell a user who gives one in vain.
func (s section) needs(condition bool, otherwise string) section {
	if !condition {
		s.unused = cmp.Or(s.unused, otherwise)
	}
	return s.when(condition)
}

func join(parent, key string) string { return strings.TrimPrefix(parent+"."+key, ".") }

// get binds only a variable that says something, so that a blank one cannot hide the file's value.
func (s section) get(key string) any {
	path := join(s.mapping.path, key)
	if value, _ := s.variable(path); value != "" {
		s.settings.MustBindEnv(path, variableOf(path))
	}
	return s.settings.Get(path)
}

func (s section) note(key, value string) *entry {
	e := &entry{key: key, label: join(s.mapping.label, key), path: join(s.mapping.path, key), value: value, idle: s.idle, unused: s.unused}
	s.mapping.children = append(s.mapping.children, e)
	return e
}

// fail names a key by where its value has come from.
func (s section) fail(key, format string, args ...any) {
	e := &entry{label: join(s.mapping.label, key), path: join(s.mapping.path, key)}
	if s.err == nil {
		s.err = fmt.Errorf("%s: %s", cmp.Or(s.nameOf(e), e.label), fmt.Sprintf(format, args...))
	}
}

// child returns the mapping at a key.
func (s section) child(key string) section {
	s.mapping = s.note(key, "")
	return s
}

// element returns a mapping in the list that s is.
func (s section) element(i int) section {
	e := s.note(fmt.Sprint(i), "")
	e.key, e.label = "", fmt.Sprintf("%s[%d]", s.mapping.label, i)
	s.mapping = e
	return s
}

func (e *entry) isList() bool { return len(e.children) > 0 && e.children[0].key == "" }

// find returns the child with a key or an index, or nil.
func (e *entry) find(key string) *entry {
	for i, child := range e.children {
		if cmp.Or(child.key, fmt.Sprint(i)) == key {
			return child
		}
	}
	return nil
}

func (e *entry) keys() (keys []string) {
	for _, child := range e.children {
		keys = append(keys, child.key)
	}
	return keys
}

// all iterates over the entries below e, parents first.
func (e *entry) all(yield func(*entry) bool) { e.walk(yield) }

func (e *entry) walk(yield func(*entry) bool) bool {
	return !slices.ContainsFunc(e.children, func(child *entry) bool { return !yield(child) || !child.walk(yield) })
}
