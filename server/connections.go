package server

import (
	"fmt"
	"log/slog"
	"maps"
	"net/netip"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/sys/unix"

	"nhcd/internal/records"
	"nhcd/internal/stats"
	"nhcd/internal/watch"
	"nhcd/protocol"
)

// An arrival is a socket that has been accepted.
type arrival struct {
	fd       int
	listener *listener
	tls      *records.Stream // or nil
}

// A connection is what every driver has in common.
type connection struct {
	arrival
	peer    netip.AddrPort // not valid for a Unix socket
	session *protocol.Session
	traffic *traffic // of its loop
	unsent  int      // belongs to the patrol

	// These belong to the loop.
	output []byte // being sent, if not nil
	offset int
	inlet
}

// connections is the list of all that are open.
type connections struct {
	count                      atomic.Int64 // from admit to dismiss
	accepted, rejected         atomic.Uint64
	paused                     atomic.Int64 // listeners that are waiting for a connection to close
	pauses, pausedMicroseconds atomic.Uint64
	anyMarked                  atomic.Bool // see inlet

	mu  sync.Mutex
	set map[*connection]struct{}
}

func (c *connections) all() []*connection {
	c.mu.Lock()
	defer c.mu.Unlock()
	return slices.Collect(maps.Keys(c.set))
}

func (c *connections) sessions() (sessions []*protocol.Session) {
	for _, open := range c.all() {
		sessions = append(sessions, open.session)
	}
	return sessions
}

// open gives an admitted socket a session on a loop. It is called on that loop.
func (s *Server) open(hub *protocol.Hub, t *traffic, a arrival, wake func()) *connection {
	c := &connection{arrival: a, traffic: t, peer: peerOf(a.fd), session: hub.NewSession(a.listener.address.Protocol, a.fd, wake)}
	if c.anyMarked = &s.connections.anyMarked; c.tls == nil {
		c.session.UseOutlet(c)
	}
	s.connections.mu.Lock()
	if s.connections.set == nil {
		s.connections.set = make(map[*connection]struct{})
	}
	s.connections.set[c] = struct{}{}
	s.connections.mu.Unlock()

	slog.Debug("connection opened", "fd", c.fd)
	if events := s.cache.Events(); events.Wants(watch.Connections) {
		events.Opened(c.peer, c.fd)
	}
	return c
}

// abandon is for an admitted socket that its loop cannot take.
func (s *Server) abandon(a arrival, err error) {
	slog.Error("cannot watch a new connection", "error", err)
	s.connections.count.Add(-1)
	_ = unix.Close(a.fd)
}

// dismiss ends a connection whose session has finished. It is called on its loop.
func (s *Server) dismiss(c *connection) {
	c.session.Close()
	s.connections.mu.Lock()
	delete(s.connections.set, c)
	s.connections.mu.Unlock()
	s.connections.count.Add(-1)

	slog.Debug("connection closed", "fd", c.fd)
	if events := s.cache.Events(); events.Wants(watch.Connections) {
		reason := "normal"
		if c.session.TimedOut() {
			reason = "idle_timeout"
		}
		events.Closed(c.peer, reason, c.fd)
	}
}

func peerOf(fd int) netip.AddrPort {
	name, _ := unix.Getpeername(fd) // fails if the client has gone already
	switch name := name.(type) {
	case *unix.SockaddrInet4:
		return netip.AddrPortFrom(netip.AddrFrom4(name.Addr), uint16(name.Port))
	case *unix.SockaddrInet6:
		return netip.AddrPortFrom(netip.AddrFrom16(name.Addr).Unmap(), uint16(name.Port))
	default:
		return netip.AddrPort{}
	}
}

// patrol closes the connections that are idle for too long, or stalled on memory that
// others need.
func (s *Server) patrol() {
	const period, idleEvery, warnEvery = 100 * time.Millisecond, 5, time.Minute
	ticker := time.NewTicker(period)
	defer ticker.Stop()
	var warned time.Time
	for round := 0; ; round++ {
		select {
		case <-s.closing.Done():
			return
		case <-ticker.C:
		}
		s.fitFootprint()
		s.connections.lowerMarks()
		if s.cfg.IdleTimeout > 0 && round%idleEvery == 0 {
			now := s.clock.Unix()
			s.endIdleHandshakes(now)
			for _, session := range s.connections.sessions() {
				session.KickIfIdle(now)
			}
		}
		if !s.service.MemoryIsTight() {
			continue
		}
		for _, c := range s.connections.all() {
			c.checkProgress()
		}
		if s.service.CloseStalled(s.connections.sessions()) > 0 && time.Since(warned) > warnEvery {
			warned = time.Now()
			slog.Warn("closing clients that have stalled on large requests or replies, as others need the memory; client_memory sets how much there is")
		}
	}
}

// checkProgress looks whether the socket of a stalled session is emptying all the same, or has input that waits for the loop.
func (c *connection) checkProgress() {
	const enough = 32 << 10
	if !c.session.Stalled() {
		return
	}
	unsent, err := unsentBytes(c.fd)
	if unsent == 0 && c.session.IsReceiving() && unreadBytes(c.fd) >= enough {
		c.session.Drained()
	}
	if err == nil && unsent <= c.unsent-enough {
		c.session.Drained()
		c.unsent = unsent
	}
	c.unsent = max(c.unsent, unsent)
}

// connectionStats appends the rows of stats conns.
func (s *Server) connectionStats(rows *stats.Rows) {
	now, all := s.clock.Unix(), s.connections.all()
	taken := make(map[int]bool)
	slices.SortFunc(all, func(a, b *connection) int { return a.fd - b.fd })
	// A number may have been reused: a session can outlive its socket.
	name := func(fd int) string {
		for taken[fd] {
			fd++
		}
		taken[fd] = true
		return fmt.Sprint(fd, ":")
	}
	for _, l := range s.listeners {
		prefix := name(l.fd)
		rows.Add(prefix+"addr", l.describe())
		rows.Add(prefix+"state", "conn_listening")
		rows.Add(prefix+"secs_since_last_cmd", int64(s.clock.Now().Seconds()))
	}
	for _, c := range all {
		prefix, address := name(c.fd), c.listener.describe()
		if c.peer.IsValid() {
			address = describeIP("tcp", c.peer)
		}
		state, last := c.session.Activity()
		rows.Add(prefix+"addr", address)
		rows.Add(prefix+"listen_addr", c.listener.describe())
		rows.Add(prefix+"state", state)
		rows.Add(prefix+"secs_since_last_cmd", now-min(last, now))
	}
}

// describe returns the listener's address as memcached prints it.
func (l *listener) describe() string {
	ip, err := netip.ParseAddr(l.address.Host)
	if err != nil {
		ip = netip.IPv4Unspecified()
	}
	switch address := netip.AddrPortFrom(ip, uint16(l.address.Port)); {
	case l.address.Path != "":
		return l.address.String()
	case l.address.UDP:
		return describeIP("udp", address)
	default:
		return describeIP("tcp", address)
	}
}

func describeIP(transport string, address netip.AddrPort) string {
	if address.Addr().Is6() {
		transport += "6"
	}
	return transport + ":" + address.String()
}
