package server

import (
	"sync"
	"unsafe"

	"golang.org/x/sys/unix"
)

// unsentBytes returns how much a socket holds that its peer has yet to take.
func unsentBytes(fd int) (int, error) { return unix.IoctlGetInt(fd, unix.SIOCOUTQ) }

// writeNow sends what a socket takes without waiting. As it cannot block, Go's scheduler
// is not told of it.
func writeNow(fd int, p []byte) (int, error) {
	n, _, errno := unix.RawSyscall6(unix.SYS_SENDTO, uintptr(fd), uintptr(unsafe.Pointer(unsafe.SliceData(p))), uintptr(len(p)),
		unix.MSG_DONTWAIT|unix.MSG_NOSIGNAL, 0, 0)
	if errno != 0 {
		return 0, errno
	}
	return int(n), nil
}

// writePartsNow is the same for up to maxParts.
func writePartsNow(fd int, parts [][]byte) (sent int, isWhole bool) {
	vectors, _ := vectorPool.Get().(*[maxParts]unix.Iovec)
	defer vectorPool.Put(vectors)
	defer clear(vectors[:len(parts)])
	size := 0
	for i, part := range parts {
		vectors[i].Base, size = unsafe.SliceData(part), size+len(part)
		vectors[i].SetLen(len(part))
	}
	message := unix.Msghdr{Iov: &vectors[0]}
	message.SetIovlen(len(parts))
	n, _, errno := unix.RawSyscall(unix.SYS_SENDMSG, uintptr(fd), uintptr(unsafe.Pointer(&message)), unix.MSG_DONTWAIT|unix.MSG_NOSIGNAL)
	if errno != 0 {
		return 0, false
	}
	return int(n), int(n) == size
}

var vectorPool = sync.Pool{New: func() any { return new([maxParts]unix.Iovec) }}

// readNow is writeNow for receiving.
func readNow(fd int, p []byte) (int, error) {
	n, _, errno := unix.RawSyscall6(unix.SYS_RECVFROM, uintptr(fd), uintptr(unsafe.Pointer(unsafe.SliceData(p))), uintptr(len(p)),
		unix.MSG_DONTWAIT, 0, 0)
	if errno != 0 {
		return 0, errno
	}
	return int(n), nil
}

func acceptNow(listening int) (int, error) {
	fd, _, err := unix.Accept4(listening, unix.SOCK_CLOEXEC)
	return fd, err
}
