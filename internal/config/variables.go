package config

import (
	"fmt"
	"os"
	"regexp"
	"slices"
	"strings"
)

const variablePrefix = "NHCD_"

// These match a variable's name in capitals, without the prefix.
var (
	inSection       = regexp.MustCompile(`^(AUTH|TLS|ALLOW|TIERS|NHC)(_|$)`)
	ofTier          = regexp.MustCompile(`^TIERS_(\d+)_`)
	aboutProtection = regexp.MustCompile(`PASSW|SASL|SSL|CERT|TLS|AUTH($|[^O]|ORI)|^(VERIFY|CIPHERS|MIN_VERSION|FLUSH_ALL)$`)
	namesFile       = regexp.MustCompile(`^CONF(IG)?(_?(FILE|PATH))?$`)
)

// checkVariables judges the variables that set no key. Others use the prefix too, as in
// NHCD_VERSION, so only one that seems meant for nhcd is an error.
func (cfg *Config) checkVariables(top *entry, hasFile bool) error {
	var keys, blocks []string
	for e := range top.all {
		if name := strings.TrimPrefix(variableOf(e.path), variablePrefix); len(e.children) == 0 {
			keys = append(keys, name)
		} else {
			blocks = append(blocks, name)
		}
	}
	for _, variable := range slices.Sorted(slices.Values(os.Environ())) {
		name, value, _ := strings.Cut(variable, "=")
		rest, ours := strings.CutPrefix(strings.ToUpper(name), variablePrefix)
		// checkEmpty warns of an empty block.
		known := slices.Contains(keys, rest) || slices.Contains(blocks, rest) && strings.TrimSpace(value) == ""
		if !ours || known && name == variablePrefix+rest || isLink(name, value) {
			continue
		}
		if namesFile.MatchString(rest) && !hasFile {
			return fmt.Errorf("%s: no variable names the file; give it with --config", name)
		}
		// One environment may serve files with different lists.
		if tier := ofTier.FindStringSubmatch(rest); tier != nil && !slices.Contains(keys, tier[0]+"SIZE") {
			cfg.warn("%s has no effect: the file has no tiers[%s], and a variable cannot add a tier", name, tier[1])
			continue
		}
		if cure := cureVariable(rest, keys); cure != "" {
			return fmt.Errorf("%s: sets no key; %s", name, cure)
		}
		cfg.warn("%s sets no key, so it is ignored", name)
	}
	return nil
}

// cureVariable advises on a name that is no key's, or returns "" if it seems not meant as one.
func cureVariable(name string, keys []string) string {
	meant := inSection.MatchString(name) || aboutProtection.MatchString(name)
	near := nearest(name, keys)
	if near != "" && (meant || isMisspelling(name, near)) {
		return "did you mean " + variablePrefix + near + "?"
	}
	if !meant {
		return ""
	}
	sections := []string{"AUTH_", "TLS_"}
	if tier := ofTier.FindString(name); tier != "" {
		sections = []string{tier}
	} else if section := inSection.FindStringSubmatch(name); section != nil {
		sections = []string{section[1] + "_"}
	}
	var choices []string
	for _, key := range keys {
		if slices.ContainsFunc(sections, func(section string) bool { return strings.HasPrefix(key, section) }) {
			choices = append(choices, variablePrefix+key)
		}
	}
	return "unset it, or choose from " + strings.Join(choices, ", ")
}

// What Kubernetes and Docker's links set, for a service called nhcd or nhcd-anything.
var (
	linkAddress = regexp.MustCompile(`^\w+_(SERVICE_(HOST|PORT(_\w+)?)=|PORT=(tcp|udp|sctp)://|PORT_\d+_(TCP|UDP|SCTP)(_\w+)?=)`)
	linkName    = regexp.MustCompile(`^\w+_NAME=/[^/]+/[^/]+$`)
)

func isLink(name, value string) bool {
	if variable := name + "=" + value; linkAddress.MatchString(variable) || linkName.MatchString(variable) {
		return true
	}
	// Docker also passes on the linked container's own variables.
	alias, _, passedOn := strings.Cut(name, "_ENV_")
	return passedOn && linkName.MatchString(alias+"_NAME="+os.Getenv(alias+"_NAME"))
}
