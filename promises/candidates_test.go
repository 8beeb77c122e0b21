package promises

import (
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"nhcd/internal/testenv"
)

// The help leaves out the flags and options that change nothing, and nothing lists the routes.
// So a new list starts from whatever in the source looks like one, and the program decides.

// inSource returns the first group of each match of a pattern in a package, without its tests.
func inSource(t *testing.T, folder, pattern string) (matches []string) {
	paths, err := filepath.Glob(filepath.Join("..", folder, "*.go"))
	testenv.Must(t, err)
	for _, path := range slices.DeleteFunc(paths, func(path string) bool { return strings.HasSuffix(path, "_test.go") }) {
		text, err := os.ReadFile(path)
		testenv.Must(t, err)
		for _, match := range regexp.MustCompile(pattern).FindAllStringSubmatch(string(text), -1) {
			matches = append(matches, match[1])
		}
	}
	if len(matches) == 0 {
		t.Fatalf("nothing in %s matches %s", folder, pattern)
	}
	return matches
}

func flagCandidates(t *testing.T) (flags []string) {
	for _, letter := range inSource(t, "internal/config", `short: "(.)"`) {
		flags = append(flags, "-"+letter)
	}
	for _, word := range inSource(t, "internal/config", `long: "([a-z-]+)"`) {
		flags = append(flags, "--"+word)
	}
	return flags
}

func optionCandidates(t *testing.T) []string {
	return inSource(t, "internal/config", `\b([a-z][a-z0-9_]+)\b`)
}

// What the page loads from /page/ is its own, and may change.
func routeCandidates(t *testing.T) []string {
	routes := inSource(t, "server/internal/admin", `"GET (/[^"{]*)`)
	return slices.DeleteFunc(routes, func(route string) bool { return strings.HasPrefix(route, "/page/") })
}
