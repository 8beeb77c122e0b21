package arena

import (
	"errors"
	"runtime/debug"
	"sync/atomic"
	"unsafe"
)

// ErrFault is what touching a mapped file comes to after a media error, a truncation
// or a full disk.
var ErrFault = errors.New("memory fault in the mapping (SIGBUS)")

// CatchFault turns a memory fault into ErrFault. Use it thus:
//
//	defer arena.CatchFault(debug.SetPanicOnFault(true), &err)
func CatchFault(panicOnFault bool, err *error) {
	debug.SetPanicOnFault(panicOnFault)
	switch cause := recover().(type) {
	case nil:
	case interface{ Addr() uintptr }:
		*err = ErrFault
	default:
		panic(cause)
	}
}

// Copy is copy to or from a mapped file.
func Copy(dst, src []byte) (err error) {
	defer CatchFault(debug.SetPanicOnFault(true), &err)
	copy(dst, src)
	return nil
}

// Words returns b, which starts on a multiple of 8, as words in the machine's byte
// order. Every machine that nhcd builds for is little-endian.
func Words(b []byte) []atomic.Uint64 {
	return unsafe.Slice((*atomic.Uint64)(unsafe.Pointer(unsafe.SliceData(b))), len(b)/8)
}
