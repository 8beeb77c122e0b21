package pmemtier

import "golang.org/x/sys/cpu"

// persist copies src to dst and writes the cache lines back.
func persist(dst, src []byte) {
	copy(dst, src)
	writeBack(dst, cpu.ARM64.HasDCPOP)
}

// writeBack cleans b's cache lines to the point of persistence if the CPU has
// one, and otherwise to the point of coherency.
//
//go:noescape
func writeBack(b []byte, toPersistence bool)
