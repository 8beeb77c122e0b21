//go:build amd64 || arm64

package arena

import "unsafe"

//go:noescape
func prefetch(p unsafe.Pointer, size int)

//go:noescape
func prefetchForWrite(p unsafe.Pointer)
