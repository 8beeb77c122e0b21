//go:build !linux

package launch

// CPUs returns the processors that work can be pinned to: here, none.
func CPUs() []int { return nil }

// Pinned runs work.
func Pinned(_ []int, work func() error) error { return work() }
