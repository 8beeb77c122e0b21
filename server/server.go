// Package server connects clients to the cache: it owns the listeners, the event
// loops and the server-wide stats, and starts the admin listener.
//
// Three engines drive the same protocol.Session. uring and epoll run one ring.Queue
// per locked thread; evio works wherever epoll or kqueue does. UDP goes
// through package net under all, and a TLS handshake has a goroutine. Each loop has one nhc.Worker, and a connection
// stays on its loop for life.
//
// Lock order: a shared loop's mutex, then the list of connections, then anything in
// the cache. A ring loop's mutex is held with no other.
//
// This package is a part of the nhcd server. It is not a library.
package server

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"os"
	"slices"
	"strings"
	"sync"
	"sync/atomic"

	"nhcd/internal/clock"
	"nhcd/internal/config"
	"nhcd/internal/stats"
	"nhcd/nhc"
	"nhcd/protocol"
	"nhcd/server/internal/admin"
)

// A Server serves one cache.
type Server struct {
	cfg      *config.Config
	clock    *clock.Clock
	logLevel *slog.LevelVar
	cache    *nhc.Cache
	service  *protocol.Service
	secrets
	admin        *admin.Server // nil without one
	adminAddress *net.TCPAddr

	listeners   []*listener
	accepting   []*os.File
	acceptors   sync.WaitGroup // and the handshakes
	handshakes  sync.Map       // of sockets, to when they came
	handshaking chan struct{}  // has a place for each that may compute at once
	dealt       atomic.Uint64  // connections
	engine      engine
	sharedLoops []*sharedLoop
	readers     readerPools
	traffic     []*traffic
	connections connections
	footprint   footprint // belongs to the patrol

	closing       context.Context // is cancelled by Close
	cancel        context.CancelFunc
	running       sync.WaitGroup // the goroutines that end on closing
	stopRequested chan struct{}

	verbosity                       atomic.Int64
	baseline                        atomic.Pointer[stats.Baseline]
	newTLSSessions, handshakeErrors atomic.Uint64
}

// An engine runs the event loops.
type engine interface {
	name() config.Engine
	// adopt gives a loop an admitted socket. It is called from any goroutine.
	adopt(loop int, a arrival)
	// stop closes every connection.
	stop()
}

// Start opens the cache that cfg describes, and serves it until Close. It calls
// bound once it needs no more privileges, and before it serves anyone. The
// verbosity command sets logLevel.
func Start(cfg *config.Config, clk *clock.Clock, logLevel *slog.LevelVar, bound func() error) (_ *Server, err error) {
	s := &Server{cfg: cfg, clock: clk, logLevel: logLevel, stopRequested: make(chan struct{}, 1)}
	s.handshaking = make(chan struct{}, (cfg.Threads+3)/4)
	s.closing, s.cancel = context.WithCancel(context.Background())
	s.service = &protocol.Service{Config: cfg, Clock: clk, Host: host{s}}
	s.baseline.Store(new(stats.Baseline))
	host{s}.SetVerbosity(cfg.Verbosity)
	defer func() {
		if err != nil {
			_ = s.Close()
		}
	}()
	if s.secrets, err = loadSecrets(cfg); err != nil {
		return nil, err
	}
	s.service.TextUsers, s.service.SASLUsers = s.textUsers, s.saslUsers
	reserveDescriptors(cfg.MaxConnections, cfg.Threads)
	// Listening comes first: a port in use should not cost a tier its contents.
	if s.listeners, err = listen(cfg); err != nil {
		return nil, err
	}
	for _, l := range s.listeners {
		l.limitReceiving(s.socketBuffer(cfg.Tiers[0].Size))
	}
	if err := s.startAdmin(); err != nil {
		return nil, err
	}
	if s.cache, err = nhc.Open(cfg, clk); err != nil {
		return nil, err
	}
	s.service.Cache = s.cache
	s.cache.Events().CountPrefixes(cfg.CountPrefixes, cfg.PrefixDelimiter)
	if err := s.chooseEngine(); err != nil {
		return nil, err
	}
	if err := s.serve(bound); err != nil {
		return nil, err
	}
	s.cache.BeginServing()
	s.announce()
	s.announceAdmin()
	return s, nil
}

func (s *Server) serve(bound func() error) error {
	var loops []*sharedLoop
	if slices.ContainsFunc(s.listeners, func(l *listener) bool { return l.address.UDP }) {
		loops = s.startSharedLoops()
	}
	s.measureFootprint()
	if err := bound(); err != nil {
		return err
	}
	for i, l := range s.listeners {
		if l.address.UDP {
			s.serveUDP(l, loops[i%len(loops)])
		} else if err := s.accept(l); err != nil {
			return err
		}
	}
	s.running.Go(s.patrol)
	return nil
}

// announce logs what the server has obtained. It waits for the start to succeed, so
// that a failed one prints its error alone.
func (s *Server) announce() {
	s.cache.LogTiers()
	exposed, loopback := false, false
	for _, address := range s.Addresses() {
		facts := []any{"address", address.String(), "engine", s.engine.name(), "threads", s.cfg.Threads, "protocol", address.Protocol}
		if address.Verify != "" {
			facts = append(facts, "tls", true, "client_certificates", address.Verify)
		} else if s.certificates != nil {
			facts = append(facts, "tls", false)
		}
		slog.Info("listening", facts...)
		if net.ParseIP(address.Host).IsLoopback() {
			loopback = true
		} else if address.Path == "" {
			exposed = true
		}
	}
	switch {
	case len(s.listeners) == 0:
		slog.Warn("no one can connect: -p 0 has turned TCP off, and there is no other listener")
	case loopback && !exposed:
		slog.Info("only this machine can connect; to let others, give -l or listen an address that they can reach")
	}
}

var errLockedMemory = errors.New("the limit on locked memory (RLIMIT_MEMLOCK) is too low")

// chooseEngine takes the fastest that the system allows, unless one has been asked for.
func (s *Server) chooseEngine() (err error) {
	var refusals []error
	for _, c := range []struct {
		kind  config.Engine
		needs string
	}{{config.Uring, "io_uring"}, {config.Epoll, "Linux AIO"}} {
		if s.engine != nil || s.cfg.Engine != config.Auto && s.cfg.Engine != c.kind {
			continue
		}
		if s.engine, err = newRingEngine(s, c.kind); err != nil && s.cfg.Engine == c.kind {
			return fmt.Errorf("engine: %s is not available (%w); choose auto or evio", c.needs, err)
		}
		refusals = append(refusals, err)
	}
	if s.engine == nil {
		evio, err := newEvioEngine(s)
		if err != nil {
			return fmt.Errorf("engine: %w", err)
		}
		s.engine = evio
	}
	if reason := errors.Join(refusals...); reason != nil {
		level := slog.LevelInfo
		if errors.Is(reason, errLockedMemory) {
			level = slog.LevelWarn
		}
		slog.Log(s.closing, level, "io_uring is not available, so the engine is "+string(s.engine.name()), "reason", strings.ReplaceAll(reason.Error(), "\n", "; "))
	}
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

// StopRequested signals when a client's shutdown command has been accepted.
func (s *Server) StopRequested() <-chan struct{} { return s.stopRequested }

// Close ends every connection and closes the cache.
func (s *Server) Close() error {
	if s.admin != nil {
		s.admin.Stopping()
		defer s.admin.Close()
	}
	s.cancel()
	s.stopAccepting()
	if s.engine != nil {
		s.engine.stop()
	}
	var err error
	for _, l := range s.listeners {
		err = errors.Join(err, l.close())
	}
	s.running.Wait()
	for _, loop := range s.sharedLoops {
		loop.stop()
	}
	s.readers.stop()
	if s.cache != nil {
		err = errors.Join(err, s.cache.Close())
	}
	return err
}

// host is the server as sessions see it.
type host struct{ *Server }

func (h host) RequestStop() { raise(h.stopRequested) }

func (h host) SetVerbosity(level int) {
	const highest = 2 // as in memcached
	if h.verbosity.Store(int64(min(level, highest))); level >= highest {
		h.logLevel.Set(slog.LevelDebug)
	} else {
		h.logLevel.Set(slog.LevelInfo)
	}
}
