//go:build !linux

package arena

import "golang.org/x/sys/unix"

func adviseHugePages([]byte, bool) {}

// release is advice: the memory stays usable either way.
func release(b []byte) { _ = unix.Madvise(b, unix.MADV_DONTNEED) }
