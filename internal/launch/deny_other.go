//go:build !linux

package launch

// WithoutIOUring runs work, as there is none here.
func WithoutIOUring(work func() error) error { return work() }
