package arena

import "golang.org/x/sys/unix"

func adviseHugePages(b []byte) {
	_ = unix.Madvise(b, unix.MADV_HUGEPAGE) // fails where they are compiled out
}

// release is advice: the memory stays usable either way.
func release(b []byte) {
	if unix.Madvise(b, unix.MADV_DONTNEED) != nil {
		_ = unix.Madvise(b, unix.MADV_DONTNEED_LOCKED) // the process was started with -k
	}
}
