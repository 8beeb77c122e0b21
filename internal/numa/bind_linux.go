package numa

import (
	"fmt"
	"unsafe"

	"golang.org/x/sys/unix"
)

// From linux/mempolicy.h.
const policyBind, wantsNode, ofAddress = 2, 1, 2

// Bind has the pages of a mapping that have yet to be touched come from some nodes, and no others.
func Bind(memory []byte, nodes ...int) error {
	var mask [MaxNodes / 64]uint64
	for _, node := range nodes {
		mask[node/64] |= 1 << (node % 64)
	}
	_, _, errno := unix.Syscall6(unix.SYS_MBIND, uintptr(unsafe.Pointer(unsafe.SliceData(memory))), uintptr(len(memory)),
		policyBind, uintptr(unsafe.Pointer(&mask)), MaxNodes+1, 0)
	switch errno {
	case 0:
		return nil
	case unix.EPERM, unix.ENOSYS:
		return fmt.Errorf("mbind is denied (%w); in a container, add the capability SYS_NICE", errno)
	default:
		return fmt.Errorf("mbind refuses node %v (%w); add it to the memory nodes of the process's cpuset", nodes, errno)
	}
}

// NodeOf returns where a byte of memory is. It must have been written.
func NodeOf(b *byte) (int, error) {
	var node int32
	if _, _, errno := unix.Syscall6(unix.SYS_GET_MEMPOLICY, uintptr(unsafe.Pointer(&node)), 0, 0, uintptr(unsafe.Pointer(b)), wantsNode|ofAddress, 0); errno != 0 {
		return 0, errno
	}
	return int(node), nil
}
