package config

import (
	"fmt"
	"slices"
	"strconv"
	"strings"
)

// A setting is a value in the file: a scalar, a list, or a block with nothing in it.
//
// viper finds a key however its path is divided between blocks and dots, but cannot list
// the keys that it was never asked for. So the file is walked here too.
type setting struct {
	keys  []string // that lead to it, as written but in lower case; each may have dots
	value any
	lists []string // the paths of the lists that hold it
}

func (s setting) path() string { return strings.Join(s.keys, ".") }

func (s setting) below(key string, value any) setting {
	return setting{append(slices.Clone(s.keys), strings.ToLower(key)), value, s.lists}
}

// flatten returns the settings of a decoded document.
func flatten(document any) ([]setting, error) {
	all, err := setting{value: document}.contents()
	if err != nil {
		return nil, err
	}
	for i, s := range all {
		for _, earlier := range all[:i] {
			// A key such as tiers.0.size may override what a list's element says.
			if slices.Equal(earlier.lists, s.lists) && earlier.path() == s.path() {
				return nil, fmt.Errorf("%s: is set twice, as %q and as %q; remove one of them",
					s.path(), strings.Join(earlier.keys, ": "), strings.Join(s.keys, ": "))
			}
		}
	}
	return all, nil
}

// contents returns the settings inside a block or a list.
func (s setting) contents() (all []setting, err error) {
	children := s.children()
	for i, child := range children {
		// A merge can bring Auth beside auth, and viper would keep only one of the blocks.
		if i > 0 && child.path() == children[i-1].path() {
			return nil, fmt.Errorf("%s: is set twice, in different letter case; spell both alike", child.path())
		}
		inside, err := child.contents()
		if err != nil {
			return nil, err
		}
		if _, isList := child.value.([]any); isList || len(inside) == 0 {
			all = append(all, child)
		}
		all = append(all, inside...)
	}
	return all, nil
}

func (s setting) children() (children []setting) {
	switch value := s.value.(type) {
	case []any:
		s.lists = append(slices.Clone(s.lists), s.path())
		for i, element := range value {
			children = append(children, s.below(strconv.Itoa(i), element))
		}
	case map[string]any:
		for key, inner := range value {
			children = append(children, s.below(key, inner))
		}
	case map[any]any:
		for key, inner := range value {
			children = append(children, s.below(fmt.Sprint(key), inner))
		}
	}
	slices.SortFunc(children, func(a, b setting) int { return slices.Compare(a.keys, b.keys) })
	return children
}

// isEmpty reports whether the value is null, blank, or a block without keys.
func (s setting) isEmpty() bool {
	switch value := s.value.(type) {
	case string:
		return strings.TrimSpace(value) == ""
	case map[string]any:
		return len(value) == 0
	default:
		return value == nil
	}
}

// finish returns the reading's error. A key that is not known comes first, as it may be why
// another is missing.
func (r *reading) finish() error {
	for _, s := range r.inFile {
		if err := r.checkSetting(s); err != nil {
			return err
		}
	}
	return r.err
}

// checkSetting refuses a setting that the reading has not asked for.
func (r *reading) checkSetting(s setting) error {
	at := &r.top
	for _, key := range s.keys {
		parts := strings.Split(key, ".")
		for i, part := range parts {
			switch next := at.find(part); {
			case next != nil:
				at = next
			case len(at.children) == 0 && (slices.Contains(s.lists, at.path) || r.err != nil):
				return nil //nolint:nilerr // the key's reader has judged the whole value, and finish returns its error
			default:
				name := strings.Join(parts[i:], ".")
				if at != &r.top {
					name = at.label + "." + name
				}
				return fmt.Errorf("%s: unknown key; %s", name, r.cureUnknown(at, parts, i))
			}
		}
	}
	if _, isList := s.value.([]any); len(at.children) > 0 && !s.isEmpty() && (!isList || !at.isList()) {
		return fmt.Errorf("%s: %v is not a block; write one with the keys %s", at.label, s.value, strings.Join(at.keys(), ", "))
	}
	return nil
}

// cureUnknown advises on a dotted key whose part i is not in a mapping.
func (r *reading) cureUnknown(mapping *entry, parts []string, i int) string {
	switch {
	case len(mapping.children) == 0:
		return mapping.label + " takes a value, and has no keys"
	case mapping.isList():
		return fmt.Sprintf("the list ends at %s, so add any other to it", mapping.children[len(mapping.children)-1].label)
	}
	if near := nearest(parts[i], mapping.keys()); near != "" {
		return "did you mean " + strings.Join(slices.Concat(parts[:i], []string{near}, parts[i+1:]), ".") + "?"
	}
	for other := range r.top.all {
		if other.key == parts[i] && other.key != "" {
			return "it belongs elsewhere, as in " + other.label + ", so check the indentation"
		}
		if fold(strings.ReplaceAll(other.path, ".", "")) == fold(parts[i]) {
			return "did you mean " + other.path + "?"
		}
	}
	return "the keys here are " + strings.Join(mapping.keys(), ", ")
}
