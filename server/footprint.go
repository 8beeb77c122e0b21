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

// limitSocket gives a new connection its share of the kernel's buffers, if those are limited.
func (s *Server) limitSocket(fd int) {
	const fewest, least = 64, 16 << 10
	if all := s.cfg.SocketMemory(s.cache.DRAMSize()); all > 0 {
		// There are two buffers, and the kernel doubles each.
		size := int(max(all/4/max(s.connections.count.Load(), fewest), least))
		_ = unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_RCVBUF, size) // fails only for a bad descriptor
		_ = unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_SNDBUF, size)
	}
}
