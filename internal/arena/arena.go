// Package arena provides memory outside the Go heap. The garbage collector
// neither scans nor counts it, so a large cache costs no collection time and no
// heap headroom.
package arena

import (
	"fmt"
	"os"
	"unsafe"

	"golang.org/x/sys/unix"
)

// hugePageSize is the largest huge page that arenas use.
const hugePageSize = 2 << 20

var pageSize = os.Getpagesize()

// An Arena is zeroed memory that becomes resident as it is touched.
type Arena struct {
	// Bytes starts on a huge page boundary, and is valid until Close. Only the part that
	// is committed may be touched, which is all of it after New and NewSlice.
	Bytes []byte

	mapping   []byte
	committed int
	huge      bool // huge pages are preferred
}

// New returns an arena of size bytes.
func New(size int) (*Arena, error) { return newCommitted(size, 0) }

func newCommitted(size, flags int) (*Arena, error) {
	a, err := reserve(size, unix.PROT_READ|unix.PROT_WRITE, flags)
	if err == nil {
		a.committed = size
	}
	return a, err
}

func reserve(size, protection, flags int) (*Arena, error) {
	mapping, err := unix.Mmap(-1, 0, size+hugePageSize, protection, unix.MAP_PRIVATE|unix.MAP_ANON|flags)
	if err != nil {
		return nil, fmt.Errorf("cannot reserve %d bytes of memory: %w", size, err)
	}
	adviseHugePages(mapping, false)
	place(mapping)
	return &Arena{Bytes: Align(mapping, hugePageSize)[:size:size], mapping: mapping}, nil
}

// PreferHugePages asks for huge pages, which spare random access most of its
// TLB misses. The kernel may decline.
func (a *Arena) PreferHugePages() {
	a.huge = true
	adviseHugePages(a.Bytes, true)
}

// Release returns Bytes[from:to] to the system, and leaves its contents undefined. Nothing
// after it may be in use, as the rest of its last page goes too. Otherwise an arena that
// shrinks by less than a page at a time would never return any.
func (a *Arena) Release(from, to int) {
	if pages := a.pages(from, to); len(pages) > 0 {
		release(pages)
	}
}

// pages returns the pages that start within Bytes[from:to].
func (a *Arena) pages(from, to int) []byte {
	roundUp := func(n int) int { return (n + pageSize - 1) / pageSize * pageSize }
	return Align(a.mapping, hugePageSize)[roundUp(min(from, to)):roundUp(to)]
}

// Close unmaps the arena.
func (a *Arena) Close() error { return unix.Munmap(a.mapping) }

// NewSlice returns n zeroed values of T, which must hold no pointers, and their arena.
func NewSlice[T any](n int) ([]T, *Arena, error) {
	a, err := newCommitted(n*SizeOf[T](), unix.MAP_NORESERVE)
	if err != nil {
		return nil, nil, err
	}
	return View[T](a), a, nil
}

// SizeOf returns the bytes that a T takes in an arena.
func SizeOf[T any]() int {
	var zero T
	return int(unsafe.Sizeof(zero))
}

// View returns the arena as a slice of T, which must hold no pointers.
func View[T any](a *Arena) []T {
	first := (*T)(unsafe.Pointer(unsafe.SliceData(a.Bytes)))
	return unsafe.Slice(first, uintptr(len(a.Bytes))/unsafe.Sizeof(*first))
}

// discard replaces whole pages with fresh ones that cannot be touched. Unlike mprotect,
// that takes their charge off the system's commit limit.
func discard(b []byte) error {
	return replace(b, -1, 0, unix.PROT_NONE, unix.MAP_PRIVATE|unix.MAP_ANON|unix.MAP_NORESERVE)
}

// Align returns what is left of b from its first address that is a multiple of
// alignment, a power of two.
func Align(b []byte, alignment int) []byte {
	return b[-uintptr(unsafe.Pointer(unsafe.SliceData(b)))&uintptr(alignment-1):]
}

// Prefetch starts loading the cache line that holds *p.
func Prefetch[T any](p *T) { prefetch(unsafe.Pointer(p), 1) }

// PrefetchBytes starts loading a cache line for every 64 bytes of b.
func PrefetchBytes(b []byte) { prefetch(unsafe.Pointer(unsafe.SliceData(b)), len(b)) }

// PrefetchForWrite also starts taking the line away from other cores.
func PrefetchForWrite[T any](p *T) { prefetchForWrite(unsafe.Pointer(p)) }
