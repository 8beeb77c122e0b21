package pmemtier

// persist copies src to dst with non-temporal stores, which bypass the CPU's
// caches, and waits for them. dst starts and ends on a multiple of 16 bytes, as
// every frame of the log does.
//
//go:noescape
func persist(dst, src []byte)
