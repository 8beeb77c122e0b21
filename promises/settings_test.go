package promises

import (
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"nhcd/internal/testenv"
)

// run is for command lines that start no server.
func run(t *testing.T, program string, args ...string) (output string, ok bool) {
	text, err := exec.CommandContext(t.Context(), program, args...).CombinedOutput()
	if !errors.As(err, new(*exec.ExitError)) {
		testenv.Must(t, err)
	}
	return string(text), err == nil
}

// acceptedFlags adds VALUE to each flag that takes one.
func acceptedFlags(t *testing.T, program string, candidates []string) (flags []string) {
	if _, ok := run(t, program, "-V", "--no-such-flag"); ok {
		t.Fatal("-V does not read the other flags, so it cannot tell which are known")
	}
	for _, candidate := range candidates {
		name, _, _ := strings.Cut(candidate, " ")
		if _, ok := run(t, program, "-V", name); ok {
			flags = append(flags, name)
		} else if _, ok := run(t, program, "-V", name, "1"); ok {
			flags = append(flags, name+" VALUE")
		}
	}
	return flags
}

// acceptedOptions returns the options of -o that pass --check, bare or with some value.
func acceptedOptions(t *testing.T, program string, candidates []string) (options []string) {
	identity := writeIdentity(t)
	values := []string{"", "=1", "=" + identity, "=" + filepath.Join(t.TempDir(), "flash:64m"), "=HIGH"}
	accepts := func(name string) bool {
		for _, value := range values {
			output, ok := run(t, program, "--check", "-c", "16", "-Z", "-o", "ssl_chain_cert="+identity+",ssl_ca_cert="+identity, "-o", name+value)
			if ok || strings.Contains(output, "unknown option") {
				return ok
			}
		}
		return false
	}
	if accepts("no_such_option") {
		t.Fatal("--check takes any option, so it cannot tell which are known")
	}
	return slices.DeleteFunc(candidates, func(name string) bool { return !accepts(name) })
}

// yamlKeys returns paths such as tiers[].nhc.target. The refusal of an unknown key names the
// keys of its block, also those that --check does not print as they have no effect.
func yamlKeys(t *testing.T, program string, _ []string) (keys []string) {
	path := filepath.Join(t.TempDir(), "config.yaml")
	// around is a document with %s in the place of the block.
	var explore func(prefix, around string)
	explore = func(prefix, around string) {
		testenv.Must(t, os.WriteFile(path, fmt.Appendf(nil, around, "{zzzzzzzz: 1}"), 0o600))
		output, _ := run(t, program, "--check", "--config", path)
		_, refusal, _ := strings.Cut(output, strings.ReplaceAll(prefix, "[]", "[0]")+"zzzzzzzz: unknown key")
		_, known, isBlock := strings.Cut(refusal, "the keys here are ")
		if !isBlock {
			return
		}
		known, _, _ = strings.Cut(known, "\n")
		for key := range strings.SplitSeq(known, ", ") {
			keys = append(keys, prefix+key)
			explore(prefix+key+".", fmt.Sprintf(around, "{"+key+": %s}"))
			explore(prefix+key+"[].", fmt.Sprintf(around, "{"+key+": [%s]}"))
		}
	}
	if explore("", "%s"); len(keys) == 0 {
		t.Fatal("the refusal of an unknown key no longer names the known ones as this test expects")
	}
	return keys
}
