//go:build !linux

package numa

// Bind fails.
func Bind([]byte, ...int) error { return ErrUnsupported }

// NodeOf fails too.
func NodeOf(*byte) (int, error) { return 0, ErrUnsupported }
