package flashtier

import "golang.org/x/sys/unix"

func setDirectIO(fd int, on bool) error {
	flags := 0
	if on {
		flags = unix.O_DIRECT
	}
	_, err := unix.FcntlInt(uintptr(fd), unix.F_SETFL, flags)
	return err
}

// dropCache forgets what was read ahead while the file was examined.
func dropCache(fd int) { _ = unix.Fadvise(fd, 0, 0, unix.FADV_DONTNEED) }

func stopReadAhead(fd int) { _ = unix.Fadvise(fd, 0, 0, unix.FADV_RANDOM) }

// directAlignment returns what a direct read must be a multiple of, or 0 if the file has none.
func directAlignment(fd int) int {
	var stat unix.Statx_t
	if unix.Statx(fd, "", unix.AT_EMPTY_PATH, unix.STATX_DIOALIGN, &stat) != nil || stat.Mask&unix.STATX_DIOALIGN == 0 {
		return blockSize
	}
	if stat.Dio_offset_align == 0 {
		return 0
	}
	const sectorSize = 512
	return int(max(stat.Dio_offset_align, stat.Dio_mem_align, sectorSize))
}
