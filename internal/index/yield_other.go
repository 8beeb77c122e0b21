//go:build !linux

package index

func yieldThread() {}
