package config

import (
	"fmt"
	"os"
	"slices"
	"strings"
)

// origins are the places where keys were given.
type origins struct {
	inFile  []setting
	fromEnv bool
	flags   map[string]string // the flag that set a key, by the key's path
}

func variableOf(path string) string {
	return variablePrefix + strings.ToUpper(strings.ReplaceAll(path, ".", "_"))
}

// variable returns the value of a key's variable, and whether that is set at all.
func (o origins) variable(path string) (value string, set bool) {
	if o.fromEnv {
		value, set = os.LookupEnv(variableOf(path))
	}
	return strings.TrimSpace(value), set
}

// nameOf returns the flag, variable or key that gave an entry its value, or "" if none did.
func (o origins) nameOf(e *entry) string {
	switch value, _ := o.variable(e.path); {
	case o.flags[e.path] != "":
		return o.flags[e.path]
	case value != "":
		return variableOf(e.path)
	case slices.ContainsFunc(o.inFile, func(s setting) bool { return s.path() == e.path && !s.isEmpty() }):
		return e.label
	default:
		return ""
	}
}

// emptyNameOf returns the variable or key that is given for an entry and says nothing, unless
// something that beats it does.
func (o origins) emptyNameOf(e *entry) string {
	if value, set := o.variable(e.path); set && value == "" && o.flags[e.path] == "" {
		return variableOf(e.path)
	}
	for below := range e.all {
		if o.nameOf(below) != "" {
			return ""
		}
	}
	if o.nameOf(e) == "" && slices.ContainsFunc(o.inFile, func(s setting) bool { return s.path() == e.path }) {
		return e.label
	}
	return ""
}

// isProtection reports whether a key's default may let clients do more than was meant.
func isProtection(path string) bool {
	return strings.HasPrefix(path, "auth.") || strings.HasPrefix(path, "allow.") ||
		slices.Contains([]string{"tls.cert", "tls.verify", "tls.min_version", "evictions"}, path)
}

// checkEmpty looks for values that are empty, as a template leaves one that it could not fill.
func (cfg *Config) checkEmpty(top *entry, given origins) error {
	for e := range top.all {
		switch name := given.emptyNameOf(e); {
		case name == "":
		case isProtection(e.path):
			return fmt.Errorf("%s: is empty, which could drop a protection; give it a value, or leave it out", name)
		default:
			cfg.warn("%s is empty, so it sets nothing", name)
		}
	}
	return nil
}
