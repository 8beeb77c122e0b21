package server

import (
	"os"
	"runtime/debug"
	"runtime/metrics"

	"golang.org/x/sys/unix"
)

// A footprint keeps the process to what the configuration plans, as connections come and go.
type footprint struct {
	started     int64 // the Go heap before any client came
	dram        int64
	connections int // that there is memory for
}

func (s *Server) measureFootprint() {
	if !s.cfg.OwnsProcess {
		return
	}
	debug.FreeOSMemory()
	samples := []metrics.Sample{{Name: "/memory/classes/total:bytes"}, {Name: "/memory/classes/heap/released:bytes"}}
	metrics.Read(samples)
	s.footprint.started = int64(samples[0].Value.Uint64() - samples[1].Value.Uint64())
	s.fitFootprint()
}

// fitFootprint holds the garbage collector to the plan, which would otherwise let the heap
// double, and takes from the items what the headroom lacks.
func (s *Server) fitFootprint() {
	const ahead = 128
	f, dram := &s.footprint, s.cache.DRAMSize()
	connections := min(int(s.connections.count.Load())/ahead*ahead+2*ahead, s.cfg.MaxConnections)
	if !s.cfg.OwnsProcess || connections == f.connections && dram == f.dram {
		return
	}
	f.connections, f.dram = connections, dram
	s.cache.SetAside(s.cfg.SetAside(dram, f.started, connections))
	if os.Getenv("GOMEMLIMIT") == "" {
		debug.SetMemoryLimit(s.cfg.HeapLimit(f.started, connections))
	}
}

// socketBuffer returns a connection's share of the kernel's buffers, or 0 if they are not limited.
func (s *Server) socketBuffer(dram int64) int {
	const fewest, least = 64, 16 << 10
	all := s.cfg.SocketMemory(dram)
	if all == 0 {
		return 0
	}
	// There are two buffers, and the kernel doubles each.
	return int(max(all/4/max(s.connections.count.Load(), fewest), least))
}

// limitReceiving sizes the buffer of a listener's coming connections. To shrink it after the
// accept would take back a window that the client has been promised, and lose segments.
func (l *listener) limitReceiving(size int) {
	if size > 0 && l.socket != nil {
		_ = withDescriptor(l.socket, func(fd int) error { // fails only once the listener has closed
			return unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_RCVBUF, size)
		})
	}
}
