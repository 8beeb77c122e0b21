// Package buffer recycles the byte slices that requests, replies and device
// reads pass through, so that serving allocates nothing and an idle connection
// holds nothing.
package buffer

import (
	"math/bits"
	"sync"
	"unsafe"

	"nhcd/internal/arena"
)

const (
	smallestShift = 10
	pageSize      = 4096
)

// pools[n] holds buffers of 1<<n bytes, as pointers to their first byte:
// putting a slice into a sync.Pool would allocate.
var pools [bits.UintSize]sync.Pool

// Get returns an empty buffer with room for n bytes. It is aligned for direct
// I/O: to its capacity or to 4 KiB, whichever is less.
func Get(n int) []byte {
	shift := bits.Len(uint(max(n, 1<<smallestShift) - 1))
	size := 1 << shift
	if first, ok := pools[shift].Get().(*byte); ok {
		return unsafe.Slice(first, size)[:0]
	}
	// Go's allocator aligns powers of two, but does not promise to.
	alignment := min(size, pageSize)
	b := arena.Align(make([]byte, size), alignment)
	if len(b) < size {
		b = arena.Align(make([]byte, size+alignment), alignment)
	}
	return b[:0:size]
}

// Put recycles a buffer that came from Get or Grow. It accepts nil.
func Put(b []byte) {
	if cap(b) > 0 {
		pools[bits.Len(uint(cap(b)))-1].Put(unsafe.SliceData(b))
	}
}

// Grow returns b, or a copy that replaces it, with room for n more bytes.
func Grow(b []byte, n int) []byte {
	if cap(b)-len(b) >= n {
		return b
	}
	return move(b, n)
}

// Append is append for recycled buffers.
func Append(b, data []byte) []byte { return append(Grow(b, len(data)), data...) }

func move(b []byte, room int) []byte {
	larger := append(Get(len(b)+room), b...)
	Put(b)
	return larger
}
