package server

import (
	"log/slog"
	"time"

	"golang.org/x/sys/unix"

	"nhcd/server/internal/admin"
)

// admit counts a new socket in, or tells it that there are too many. If clients are to wait
// instead, so does admit, and the others stay in the listener's backlog.
func (s *Server) admit(fd int, l *listener) bool {
	c := &s.connections
	for s.isAmongTheLast(fd) && !s.cfg.QueueConnections || !c.take(s.cfg.MaxConnections) {
		if !s.cfg.QueueConnections || !s.awaitFewerThan(s.cfg.MaxConnections) {
			c.rejected.Add(1)
			_, _ = unix.Write(fd, []byte("ERROR Too many open connections\r\n")) // an empty socket buffer takes it
			return false
		}
	}
	c.accepted.Add(1)
	if size := s.socketBuffer(s.cache.DRAMSize()); size > 0 {
		l.limitReceiving(size)
		_ = unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_SNDBUF, size) // fails only for a bad descriptor
	}
	// Both fail on a Unix socket, which needs neither.
	_ = unix.SetsockoptInt(fd, unix.IPPROTO_TCP, unix.TCP_NODELAY, 1)
	_ = unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_KEEPALIVE, 1)
	return true
}

// take counts a connection in, unless there are that many already.
func (c *connections) take(most int) bool {
	for {
		if n := c.count.Load(); n >= int64(most) || c.count.CompareAndSwap(n, n+1) {
			return n < int64(most)
		}
	}
}

// awaitFewerThan returns false if the server closes first.
func (s *Server) awaitFewerThan(connections int) bool {
	const pause = 2 * time.Millisecond
	c := &s.connections
	c.pauses.Add(1)
	c.paused.Add(1)
	defer c.paused.Add(-1)
	for c.count.Load() >= int64(connections) && s.closing.Err() == nil {
		started := time.Now()
		time.Sleep(pause)
		c.pausedMicroseconds.Add(uint64(time.Since(started).Microseconds()))
	}
	return s.closing.Err() == nil
}

// spareDescriptors are kept for refusing connections with, for admin, and for reading files again.
const spareDescriptors = 12

// isAmongTheLast reports whether few descriptors are left above this one, as the limit
// may be too low, or be lowered from outside.
func (s *Server) isAmongTheLast(fd int) bool {
	var limit unix.Rlimit
	return unix.Getrlimit(unix.RLIMIT_NOFILE, &limit) == nil && uint64(fd+len(s.listeners)+spareDescriptors) >= limit.Cur
}

// reserveDescriptors tries to have max_connections be what limits connections. If the system
// allows fewer, admit keeps to that.
func reserveDescriptors(connections, threads int) {
	needed := uint64(connections + reservedDescriptors(threads))
	var limit unix.Rlimit
	if unix.Getrlimit(unix.RLIMIT_NOFILE, &limit) != nil || limit.Cur >= needed ||
		unix.Setrlimit(unix.RLIMIT_NOFILE, &unix.Rlimit{Cur: needed, Max: max(needed, limit.Max)}) == nil {
		return
	}
	slog.Warn("the limit on open files allows fewer clients than max_connections; raise it with ulimit -n",
		"limit", limit.Cur, "needed", needed) // Go has raised it to the hard limit already
}

// reservedDescriptors are for listeners, tiers, loops, admin and connections being refused.
func reservedDescriptors(threads int) int { return 64 + 8*threads + admin.MaxConnections }
