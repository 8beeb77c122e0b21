// Package testenv holds what tests need of the machine they run on.
package testenv

import (
	"os"
	"os/exec"
	"strconv"
	"testing"
	"time"
)

// Missing ends a test that cannot run here. That is a skip on a user's machine, and
// a failure in CI, which installs all that the tests need.
func Missing(t *testing.T, format string, args ...any) {
	t.Helper()
	if os.Getenv("CI") != "" {
		t.Fatalf(format, args...)
	}
	t.Skipf(format, args...)
}

// Bulk marks a test that would take the race detector long, and whose goroutines meet in
// smaller ones too.
func Bulk(t *testing.T) {
	t.Helper()
	if RaceDetector {
		t.Skip("too large for the race detector")
	}
}

// Program returns the path of an outside program: the one in an environment
// variable if that is set, and otherwise the first of some names that exists.
func Program(t *testing.T, variable string, names ...string) string {
	t.Helper()
	if path := os.Getenv(variable); path != "" {
		return path
	}
	for _, name := range names {
		if path, err := exec.LookPath(name); err == nil {
			return path
		}
	}
	Missing(t, "%s is not installed; install it, or set %s to its path", names[0], variable)
	return ""
}

// Seed returns the seed of a random test: TEST_SEED, or else always the same.
func Seed(t testing.TB) uint64 {
	t.Helper()
	text := os.Getenv("TEST_SEED")
	if text == "" {
		return 1
	}
	seed, err := strconv.ParseUint(text, 10, 64)
	if err != nil {
		t.Fatalf("TEST_SEED: %v", err)
	}
	return seed
}

// Eventually waits for something that happens in the background.
func Eventually(t testing.TB, what string, happened func() bool) {
	t.Helper()
	for deadline := time.Now().Add(time.Minute); !happened(); time.Sleep(2 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("still waiting after a minute for %s", what)
		}
	}
}

// Must fails a test on an error.
func Must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}
