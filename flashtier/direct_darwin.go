package flashtier

import "golang.org/x/sys/unix"

func setDirectIO(fd int, on bool) error {
	noCache := 0
	if on {
		noCache = 1
	}
	_, err := unix.FcntlInt(uintptr(fd), unix.F_NOCACHE, noCache)
	return err
}

func dropCache(int) {}

func stopReadAhead(fd int) { _, _ = unix.FcntlInt(uintptr(fd), unix.F_RDAHEAD, 0) }

func directAlignment(int) int { return blockSize }
