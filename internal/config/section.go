package config

import (
	"cmp"
	"fmt"
	"maps"
	"os"
	"slices"
	"strings"

	"github.com/spf13/viper"
)

// A reading is one pass over the keys. The code that reads them is the only list of them:
// what it has asked for tells which keys are unknown, and what --check prints.
type reading struct {
	settings *viper.Viper
	// flags is set if the values come from the command line, and says by which flag.
	flags   map[string]string
	fromEnv bool
	err     error // the first
	top     entry
}

// An entry is a key that has been read, and what it has come to.
type entry struct {
	key      string // empty for an element of a list
	label    string // the user's name for it, such as "tiers[1].size"
	path     string // viper's, such as "tiers.1.size"
	value    string // as YAML, unless it has children
	children []*entry
	idle     bool // it has no value, or no effect in this configuration
}

// A section reads the keys of one YAML mapping, which the environment and flags may
// override. Each reader leaves its destination alone if the key is absent.
type section struct {
	*reading
	mapping *entry
	idle    bool
}

func newReading(settings *viper.Viper) section {
	r := &reading{settings: settings}
	return section{reading: r, mapping: &r.top}
}

// when returns the section for keys that have an effect only under a condition.
func (s section) when(condition bool) section {
	s.idle = s.idle || !condition
	return s
}

func join(parent, key string) string { return strings.TrimPrefix(parent+"."+key, ".") }

func (s section) get(key string) any { return s.settings.Get(join(s.mapping.path, key)) }

func (s section) note(key, value string) *entry {
	e := &entry{key: key, label: join(s.mapping.label, key), path: join(s.mapping.path, key), value: value, idle: s.idle}
	s.mapping.children = append(s.mapping.children, e)
	return e
}

func variableOf(path string) string {
	return "NHCD_" + strings.ToUpper(strings.ReplaceAll(path, ".", "_"))
}

// fail names a key by where its value has come from.
func (s section) fail(key, format string, args ...any) {
	name, variable := join(s.mapping.label, key), variableOf(join(s.mapping.path, key))
	if s.fromEnv && os.Getenv(variable) != "" {
		name = variable
	}
	if s.err == nil {
		s.err = fmt.Errorf("%s: %s", cmp.Or(s.flags[name], name), fmt.Sprintf(format, args...))
	}
}

// child returns the mapping at a key.
func (s section) child(key string) section { return section{s.reading, s.note(key, ""), s.idle} }

// element returns a mapping in the list that s is.
func (s section) element(i int) section {
	e := s.note(fmt.Sprint(i), "")
	e.key, e.label = "", fmt.Sprintf("%s[%d]", s.mapping.label, i)
	return section{s.reading, e, s.idle}
}

// finish returns the reading's error. A key that is not known comes first, as it may be why
// another is missing.
func (r *reading) finish() error {
	var keys []string
	for _, path := range r.settings.AllKeys() {
		key, _, _ := strings.Cut(path, ".")
		keys = append(keys, key)
	}
	slices.Sort(keys)
	return cmp.Or(r.checkKeys(&r.top, keys), r.err)
}

func (r *reading) checkKeys(mapping *entry, given []string) error {
	for _, key := range given {
		if !slices.Contains(mapping.keys(), key) {
			return fmt.Errorf("%s: unknown key; %s", join(mapping.label, key), r.cureUnknown(mapping, key))
		}
	}
	for _, child := range mapping.children {
		value := r.settings.Get(child.path)
		block, isBlock := value.(map[string]any)
		switch {
		case len(child.children) == 0:
			continue
		case !isBlock && value != nil && !child.isList():
			return fmt.Errorf("%s: %v is not a block; write one with the keys %s", child.label, value, strings.Join(child.keys(), ", "))
		}
		if err := r.checkKeys(child, slices.Sorted(maps.Keys(block))); err != nil {
			return err
		}
	}
	return nil
}

func (r *reading) cureUnknown(mapping *entry, key string) string {
	if near := nearest(key, mapping.keys()); near != "" {
		return "did you mean " + near + "?"
	}
	for other := range r.top.all {
		if other.key == key {
			return "it belongs elsewhere, as in " + other.label + ", so check the indentation"
		}
	}
	return "the keys here are " + strings.Join(mapping.keys(), ", ")
}

// misspeltVariables returns warnings. An unknown variable is no error, as others may use the
// prefix too: Kubernetes does, for a service called nhcd.
func (r *reading) misspeltVariables() (warnings []string) {
	var known []string
	for e := range r.top.all {
		known = append(known, variableOf(e.path))
	}
	for _, setting := range os.Environ() {
		if name, _, _ := strings.Cut(setting, "="); strings.HasPrefix(name, "NHCD_") && !slices.Contains(known, name) {
			if near := nearest(name, known); near != "" {
				warnings = append(warnings, name+" sets no key; did you mean "+near+"?")
			}
		}
	}
	return warnings
}

func (e *entry) isList() bool { return len(e.children) > 0 && e.children[0].key == "" }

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
