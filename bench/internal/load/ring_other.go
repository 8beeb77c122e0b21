//go:build !linux

package load

func newRingTransport(sockets) (transport, bool) { return nil, false }
