// Package promises holds today's server to the names that the last release has: its flags,
// options of -o, YAML keys, stats, metrics and routes. It asks the program, as a user would.
//
// The lists in testdata only grow. For a release, from its checkout run:
//
//	go test ./promises -rewrite-from /absolute/path/of/the/released/nhcd
package promises

import (
	"flag"
	"os"
	"slices"
	"strings"
	"testing"

	"nhcd/internal/launch"
	"nhcd/internal/testenv"
)

var rewriteFrom = flag.String("rewrite-from", "", "rewrite the lists in testdata from the nhcd at this `path`")

// A lister returns the names of one kind that a program has. Where the program cannot be made
// to list them, it returns those of the candidates that it accepts.
type lister func(t *testing.T, program string, candidates []string) []string

var lists = []struct {
	name string
	list lister
	// candidates, if the lister needs any, finds them for a new list.
	candidates func(*testing.T) []string
}{
	{"flags", acceptedFlags, flagCandidates},
	{"options", acceptedOptions, optionCandidates},
	{"keys", yamlKeys, nil},
	{"stats", statsNames, nil},
	{"metrics", metricNames, nil},
	{"routes", servedRoutes, routeCandidates},
}

func TestEveryReleasedNameStillWorks(t *testing.T) {
	program := *rewriteFrom
	if program == "" {
		var err error
		program, err = launch.BuildNHCD(t.Context(), t.TempDir())
		testenv.Must(t, err)
	}
	for _, l := range lists {
		t.Run(l.name, func(t *testing.T) {
			path := "testdata/" + l.name + ".txt"
			text, err := os.ReadFile(path)
			testenv.Must(t, err)
			released := strings.Split(strings.TrimSpace(string(text)), "\n")
			candidates := slices.Clone(released)
			if *rewriteFrom != "" && l.candidates != nil {
				candidates = append(candidates, l.candidates(t)...)
			}

			present := l.list(t, program, distinct(candidates))
			for _, name := range released {
				if !slices.Contains(present, name) && !isAbsentHere(name) {
					t.Errorf("%q was released, and is gone", name)
				}
			}
			if *rewriteFrom != "" && !t.Failed() {
				testenv.Must(t, os.WriteFile(path, []byte(strings.Join(distinct(present), "\n")+"\n"), 0o644))
			}
		})
	}
}

func distinct(names []string) []string { return slices.Compact(slices.Sorted(slices.Values(names))) }
