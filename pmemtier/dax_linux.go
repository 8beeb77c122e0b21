package pmemtier

import (
	"golang.org/x/sys/unix"

	"nhcd/internal/tierfile"
)

// MapDAX maps a file for direct access, or fails if it is not on persistent
// memory. mmap-go cannot pass these flags.
func MapDAX(file *tierfile.File, size int) (tierfile.Mapping, error) {
	flags := unix.MAP_SHARED_VALIDATE | unix.MAP_SYNC
	if file.DAXAlignment > 0 {
		flags = unix.MAP_SHARED // devdax is always direct, and the kernel aligns the address
	}
	memory, err := unix.Mmap(int(file.Fd()), 0, size, unix.PROT_READ|unix.PROT_WRITE, flags)
	return tierfile.Mapping{Memory: memory, Persist: persist, Unmap: func() error { return unix.Munmap(memory) }}, err
}
