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
	// Capacities are powers of two up to coarsest, and from there have steps of a quarter
	// between those, so that a large value wastes little.
	coarsest = 1 << 20
	steps    = 4
)

// pools holds the buffers of each capacity, as pointers to their first byte:
// putting a slice into a sync.Pool would allocate.
var pools [bits.UintSize][steps]sync.Pool

// Capacity returns that of the buffer which Get gives for n bytes.
func Capacity(n int) int {
	size := 1 << bits.Len(uint(max(n, 1<<smallestShift)-1))
	if size <= coarsest {
		return size
	}
	step := size / 2 / steps
	return (n + step - 1) &^ (step - 1)
}

func poolOf(capacity int) *sync.Pool {
	shift := bits.Len(uint(capacity)) - 1
	return &pools[shift][capacity>>(shift-2)&(steps-1)]
}

// Get returns an empty buffer with room for n bytes. It is aligned for direct
// I/O: to its capacity or to 4 KiB, whichever is less.
func Get(n int) []byte {
	size := Capacity(n)
	if first, ok := poolOf(size).Get().(*byte); ok {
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
	if cap(b) >= 1<<smallestShift {
		poolOf(cap(b)).Put(unsafe.SliceData(b))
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
