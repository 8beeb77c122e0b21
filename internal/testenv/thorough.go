package testenv

import (
	"iter"
	"maps"
	"os"
	"slices"
	"testing"
)

// The long tests run a part of their cases, which the seed picks, so that all take under five minutes on two
// cores. With TEST_THOROUGH set they run whole.

// Sized returns the first, or the second for a thorough run.
func Sized[T any](quick, thorough T) T {
	if os.Getenv("TEST_THOROUGH") != "" {
		return thorough
	}
	return quick
}

// Stride returns where to start among numbered cases, and the step, to run one in n.
func Stride(t testing.TB, n int) (first, step int) {
	step = Sized(n, 1)
	return int(Seed(t) % uint64(step)), step
}

// OneIn iterates over one in n of some named cases.
func OneIn[T any](t testing.TB, n int, cases map[string]T) iter.Seq2[string, T] {
	return func(yield func(string, T) bool) {
		names := slices.Sorted(maps.Keys(cases))
		for i, step := Stride(t, n); i < len(names) && yield(names[i], cases[names[i]]); {
			i += step
		}
	}
}
