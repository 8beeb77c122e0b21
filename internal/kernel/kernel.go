// Package kernel tells versions of Linux apart, where a difference cannot be probed for.
package kernel

import (
	"fmt"
	"strings"

	"golang.org/x/sys/unix"
)

// A Release is what uname -r prints.
type Release string

// Running returns that of this system.
func Running() Release {
	var system unix.Utsname
	_ = unix.Uname(&system) // what cannot be read counts as old
	return Release(unix.ByteSliceToString(system.Release[:]))
}

// AtLeast takes a release candidate for older than its version.
func (r Release) AtLeast(major, minor int) bool {
	var hasMajor, hasMinor int
	_, _ = fmt.Sscanf(string(r), "%d.%d", &hasMajor, &hasMinor)
	if strings.Contains(string(r), "-rc") {
		hasMinor--
	}
	return hasMajor > major || hasMajor == major && hasMinor >= minor
}
