package arena

import (
	"unsafe"

	"golang.org/x/sys/unix"
)

// Share puts the same bytes of a file in the place of Bytes[from:to], which are committed and
// are whole pages. Huge pages suit only a file in memory, as a disk would be written in them too.
func (a *Arena) Share(fd uintptr, from, to int, huge bool) error {
	pages := a.pages(from, to)
	err := replace(pages, int(fd), from, unix.PROT_READ|unix.PROT_WRITE, unix.MAP_SHARED)
	if err == nil {
		adviseHugePages(pages, huge)
	}
	return err
}

// Unshare puts fresh memory back in the place of what Share has put there.
func (a *Arena) Unshare(from, to int) error {
	pages := a.pages(from, to)
	defer adviseHugePages(pages, a.huge)
	return replace(pages, -1, 0, unix.PROT_READ|unix.PROT_WRITE, unix.MAP_PRIVATE|unix.MAP_ANON|unix.MAP_NORESERVE)
}

// Committed returns how many bytes may be touched, which is whole pages.
func (a *Arena) Committed() int { return len(a.pages(0, a.committed)) }

// Sync returns once what is shared of Bytes[:to] has been written to its file.
func (a *Arena) Sync(to int) error {
	if to == 0 {
		return nil
	}
	return unix.Msync(a.pages(0, to), unix.MS_SYNC)
}

func replace(pages []byte, fd, offset, protection, flags int) error {
	_, err := unix.MmapPtr(fd, int64(offset), unsafe.Pointer(unsafe.SliceData(pages)), uintptr(len(pages)), protection, flags|unix.MAP_FIXED)
	if err == nil {
		place(pages)
	}
	return err
}
