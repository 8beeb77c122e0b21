// Package server connects clients to the cache: it owns the listeners, the event
// loops and the server-wide stats.
//
// Two engines drive the same protocol.Session. The io_uring engine runs one ring
// per locked thread; the evio engine works wherever epoll or kqueue does. Each loop
// has one nhc.Worker, and a connection stays on its loop for life.
//
// Lock order: an evio loop's mutex, then anything in the cache. The io_uring loops
// share only a list of new connections.
//
// This package is a part of the nhcd server. It is not a library.
package server

import (
	"errors"
	"fmt"
	"log/slog"
	"net"
	"sync/atomic"

	"golang.org/x/sys/unix"

	"nhcd/internal/clock"
	"nhcd/internal/config"
	"nhcd/nhc"
)

// A Server serves one cache.
type Server struct {
	cfg       *config.Config
	clock     *clock.Clock
	logLevel  *slog.LevelVar
	listeners []*listener
	cache     *nhc.Cache
	engine    engine
	loops     []*loopStats

	connections, accepted, rejected atomic.Int64
}

// An engine runs the event loops.
type engine interface {
	name() config.Engine
	// serve takes over the listeners. It calls bound once they are final, and
	// before it accepts a connection.
	serve(bound func() error) error
	// stop closes every connection, and returns when the loops are done with the
	// cache.
	stop()
}

// Start opens the cache that cfg describes, and serves it until Close. It calls
// bound once it needs no more privileges, and before it serves anyone. The
// verbosity command sets logLevel.
func Start(cfg *config.Config, clk *clock.Clock, logLevel *slog.LevelVar, bound func() error) (_ *Server, err error) {
	s := &Server{cfg: cfg, clock: clk, logLevel: logLevel}
	s.setVerbosity(cfg.Verbosity)
	defer func() {
		if err != nil {
			_ = s.Close()
		}
	}()
	for range cfg.Threads {
		s.loops = append(s.loops, &loopStats{server: s})
	}
	if err := reserveDescriptors(cfg.MaxConnections, cfg.Threads); err != nil {
		return nil, err
	}
	// Listening comes first: a port in use should not cost a tier its contents.
	if s.listeners, err = listen(cfg.Listen); err != nil {
		return nil, err
	}
	if s.cache, err = nhc.Open(cfg, clk); err != nil {
		return nil, err
	}
	if err := s.chooseEngine(); err != nil {
		return nil, err
	}
	if err := s.engine.serve(bound); err != nil {
		return nil, err
	}
	s.announce()
	return s, nil
}

// announce logs what the server has obtained. It waits for the start to succeed, so
// that a failed one prints its error alone.
func (s *Server) announce() {
	s.cache.LogTiers()
	exposed, loopback := false, false
	for _, address := range s.Addresses() {
		slog.Info("listening", "address", address, "engine", s.engine.name(), "threads", len(s.loops))
		if net.ParseIP(address.Host).IsLoopback() {
			loopback = true
		} else if address.Path == "" {
			exposed = true
		}
	}
	if loopback && !exposed {
		slog.Info("only this machine can connect; to let others, give -l or listen an address that they can reach")
	}
}

func (s *Server) chooseEngine() error {
	if s.cfg.Engine != config.Evio {
		uring, err := newUringEngine(s)
		switch {
		case err == nil:
			s.engine = uring
			return nil
		case s.cfg.Engine == config.Uring:
			return fmt.Errorf("engine: io_uring is not available (%w); choose auto or evio", err)
		}
		slog.Info("io_uring is not available, so the engine is evio", "reason", err)
	}
	evio, err := newEvioEngine(s)
	if err != nil {
		return fmt.Errorf("engine: %w", err)
	}
	s.engine = evio
	return nil
}

// Addresses returns where the server listens, with names and port 0 resolved.
func (s *Server) Addresses() []config.Address {
	addresses := make([]config.Address, len(s.listeners))
	for i, l := range s.listeners {
		addresses[i] = l.address
	}
	return addresses
}

// Close ends every connection and closes the cache.
func (s *Server) Close() error {
	if s.engine != nil {
		s.engine.stop()
	}
	var err error
	for _, l := range s.listeners {
		err = errors.Join(err, l.close())
	}
	if s.cache != nil {
		err = errors.Join(err, s.cache.Close())
	}
	return err
}

func (s *Server) setVerbosity(level int) {
	if level > 0 {
		s.logLevel.Set(slog.LevelDebug)
	} else {
		s.logLevel.Set(slog.LevelInfo)
	}
}

// admit counts a new connection in, or tells it that there are too many.
func (s *Server) admit(fd int) bool {
	if s.connections.Add(1) > int64(s.cfg.MaxConnections) {
		s.connections.Add(-1)
		s.rejected.Add(1)
		_, _ = unix.Write(fd, []byte("ERROR Too many open connections\r\n")) // an empty socket buffer takes it
		return false
	}
	s.accepted.Add(1)
	// Both fail on a Unix socket, which needs neither.
	_ = unix.SetsockoptInt(fd, unix.IPPROTO_TCP, unix.TCP_NODELAY, 1)
	_ = unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_KEEPALIVE, 1)
	slog.Debug("connection opened", "fd", fd)
	return true
}

func (s *Server) dismiss(fd int) {
	s.connections.Add(-1)
	slog.Debug("connection closed", "fd", fd)
}

// reserveDescriptors makes sure that max_connections is what limits connections.
// An accept that fails for want of a descriptor cannot even say so, and ends evio.
func reserveDescriptors(connections, threads int) error {
	needed := uint64(connections + reservedDescriptors(threads))
	var limit unix.Rlimit
	if err := unix.Getrlimit(unix.RLIMIT_NOFILE, &limit); err != nil || limit.Cur >= needed {
		return err
	}
	if err := unix.Setrlimit(unix.RLIMIT_NOFILE, &unix.Rlimit{Cur: needed, Max: max(needed, limit.Max)}); err != nil {
		return fmt.Errorf("max_connections: %d connections need %d open files, and the limit is %d; lower it, or raise the limit with ulimit -n",
			connections, needed, limit.Cur)
	}
	return nil
}

// reservedDescriptors are for listeners, tiers, loops and connections being refused.
func reservedDescriptors(threads int) int { return 64 + 8*threads }
