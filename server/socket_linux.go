package server

import (
	"sync"
	"unsafe"

	"golang.org/x/sys/unix"

	"nhcd/internal/kernel"
)

// unsentBytes returns how much a socket holds that its peer has yet to take.
func unsentBytes(fd int) (int, error) { return unix.IoctlGetInt(fd, unix.SIOCOUTQ) }

// unreadBytes returns how much a socket holds for this end, or 0.
func unreadBytes(fd int) int {
	var n int32
	_, _, _ = unix.RawSyscall(unix.SYS_IOCTL, uintptr(fd), unix.SIOCINQ, uintptr(unsafe.Pointer(&n)))
	return int(n)
}

// Before Linux 4.18, a socket with a high mark may fill up and never be readable.
var heedsLowWater = kernel.Running().AtLeast(4, 18)

// setLowWater has a TCP socket count as readable only once it has some bytes, is full, or has ended.
func setLowWater(fd, bytes int) bool {
	return heedsLowWater && unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_RCVLOWAT, bytes) == nil
}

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
	return movePartsNow(unix.SYS_SENDMSG, fd, parts)
}

// readPartsNow is writePartsNow for receiving.
func readPartsNow(fd int, parts [][]byte) int {
	n, _ := movePartsNow(unix.SYS_RECVMSG, fd, parts)
	return n
}

func movePartsNow(call uintptr, fd int, parts [][]byte) (moved int, isWhole bool) {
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
	n, _, errno := unix.RawSyscall(call, uintptr(fd), uintptr(unsafe.Pointer(&message)), unix.MSG_DONTWAIT|unix.MSG_NOSIGNAL)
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
