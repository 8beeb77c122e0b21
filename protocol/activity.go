package protocol

import "time"

// What a session is doing, by memcached's names for the states of a connection.
const (
	waiting uint32 = iota
	receiving
	sending
	executing
	watching
)

var stateNames = [...]string{
	waiting: "conn_waiting", receiving: "conn_nread", sending: "conn_mwrite", executing: "conn_parse_cmd", watching: "conn_watch",
}

// Activity returns what the session is doing, and the Unix time at which it last
// received or produced anything. It may be called from any goroutine.
func (s *Session) Activity() (state string, last uint32) {
	return stateNames[s.state.Load()], s.lastActive.Load()
}

// IsReceiving reports whether the session wants the rest of a request, and nothing else. It may be called from any goroutine.
func (s *Session) IsReceiving() bool { return s.state.Load() == receiving }

// KickIfIdle ends the session if it has outstayed the idle timeout. It may be called
// from any goroutine; the session's own loop has the last word.
func (s *Session) KickIfIdle(now uint32) {
	if s.state.Load() < sending && s.overdue(now) && !s.kicked.Swap(true) {
		s.client.Nudge()
	}
}

// TimedOut reports whether KickIfIdle has ended the session.
func (s *Session) TimedOut() bool { return s.timedOut.Load() }

func (s *Session) overdue(now uint32) bool {
	return time.Duration(int32(now-s.lastActive.Load())-1)*time.Second >= s.hub.Config.IdleTimeout
}

// The notes below write only what has changed, as they are on the path of every request.

func (s *Session) noteActivity() {
	if now := s.client.Now(); s.lastActive.Load() != now {
		s.lastActive.Store(now)
	}
}

func (s *Session) noteOutput(produced bool) {
	state := waiting
	switch {
	case s.watching:
		state = watching
	case !s.Idle() || s.account.waiting:
		state = sending
	case s.backlog != nil:
		state = receiving
	}
	if before := s.state.Load(); before != state {
		s.state.Store(state)
		produced = produced || before == sending
	}
	if produced {
		s.noteActivity()
	}
	if s.kicked.Load() && s.kicked.Swap(false) && state < sending && !s.quit && s.overdue(s.client.Now()) {
		s.quit = true
		s.timedOut.Store(true)
		s.hub.CountIdleKick()
	}
}

// CountIdleKick is also for a connection that has been closed before it had a session.
func (s *Service) CountIdleKick() { s.idleKicks.Add(1) }
