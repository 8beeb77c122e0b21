// Package version says what this build is.
package version

const (
	// NHCD is nhcd's own version.
	NHCD = "0.2.0"
	// Memcached is the release whose behaviour nhcd matches. Clients are told this
	// one: they choose features by it, and some reject a major version of 0.
	Memcached = "1.6.45"
)
