package arena

import (
	"os"
	"strconv"
	"strings"

	"golang.org/x/sys/unix"
)

// kernelHugePageSize is how much one touch can make resident.
var kernelHugePageSize = readHugePageSize("/sys/kernel/mm/transparent_hugepage/hpage_pmd_size")

func readHugePageSize(path string) int {
	text, _ := os.ReadFile(path) // a container may have no /sys
	if size, err := strconv.Atoi(strings.TrimSpace(string(text))); err == nil {
		return size
	}
	const entrySize = 8 // a huge page is what one page of page table entries maps
	return pageSize / entrySize * pageSize
}

// adviseHugePages declines those that are larger than hugePageSize, even if the kernel gives
// them unasked. They are 512 MiB on arm64 with 64 KiB pages, and would exceed a small cache's
// size at its first item. The advice fails where huge pages are compiled out.
func adviseHugePages(b []byte, preferred bool) {
	switch {
	case kernelHugePageSize > hugePageSize:
		_ = unix.Madvise(b, unix.MADV_NOHUGEPAGE)
	case preferred:
		_ = unix.Madvise(b, unix.MADV_HUGEPAGE)
	}
}

// release is advice: the memory stays usable either way.
func release(b []byte) {
	if unix.Madvise(b, unix.MADV_DONTNEED) != nil {
		_ = unix.Madvise(b, unix.MADV_DONTNEED_LOCKED) // the process was started with -k
	}
}
