// Package protocol speaks memcached's text, meta and binary protocols: bytes in,
// cache calls, bytes out. It knows no socket and no device, and never waits.
//
// A Session is one connection. Its event loop gives it what arrives, and asks it
// for output whenever the socket can take some. It is used by that loop alone, and
// has no locks. A reply that takes long to make comes from a goroutine, through a feed.
//
// Each protocol has a parser and a way of answering. Between them, a request is the
// same whichever it came by:
//
//	text.go, line.go   --\                /-- textreply.go
//	meta.go            ---+- execute.go -+--- metareply.go
//	binary.go          --/                \-- binaryreply.go
//
// This package is a part of the nhcd server. It is not a library.
package protocol

import (
	"sync/atomic"

	"nhcd/internal/buffer"
	"nhcd/internal/config"
	"nhcd/nhc"
)

// maxBacklog is how much input a stopped session takes before it wants no more.
const maxBacklog = 64 << 10

// A Session turns one connection's requests into replies, in order.
type Session struct {
	hub    *Hub
	client *nhc.Client

	parser     parser
	backlog    []byte // input from consumed onwards has not been executed
	consumed   int
	stopped    bool  // the backlog starts with a whole request, which cannot run yet
	work       int   // what is left of its turn
	lastWork   int32 // what the last request took of it
	quit       bool
	largeAhead uint8 // for how many more inputs a large value is expected
	challenged bool  // has been asked for its SASL credentials

	account      account
	replies      replies
	refusal      *refusal // of the value that is being skipped
	feed         *feed    // the rest of the current reply
	watching     bool     // the feed never ends, and input is ignored
	inputEnded   bool
	disconnected bool

	// These are also for other goroutines; see activity.go.
	lastActive       atomic.Uint32
	state            atomic.Uint32
	kicked, timedOut atomic.Bool
}

// NewSession returns a session that speaks a protocol, and that logs know by a number.
// It calls wake, on the loop, when Output has become worth calling again; wake must
// only take note.
func (h *Hub) NewSession(speaks config.Protocol, number int, wake func()) *Session {
	s := &Session{hub: h, client: h.worker.NewClient(wake), work: unlimited}
	s.parser = newParser(speaks, h.TextUsers != nil || h.SASLUsers != nil)
	s.parser.keysLineMiB = uint16(min(h.Config.ClientBudget()/2>>20, 1<<10))
	s.replies = replies{client: s.client, borrowed: &h.borrowed, events: h.Cache.Events(), conn: number}
	s.noteActivity()
	return s
}

// Receive takes input, which it does not keep, and executes what it can.
func (s *Session) Receive(input []byte) {
	if s.deaf() {
		return
	}
	s.noteActivity()
	s.noteMoved(len(input))
	s.take(input)
	s.settle()
	s.noteLargeValue()
}

func (s *Session) take(input []byte) {
	if s.backlog == nil {
		if rest := input[s.execute(input):]; len(rest) > 0 && !s.deaf() {
			room := len(rest)
			if !s.hub.MemoryIsTight() && !s.stopped {
				room = max(room, int(s.parser.needed))
			}
			s.backlog = append(buffer.Get(room), rest...)
		}
		return
	}
	s.fitBacklog(len(input))
	if s.backlog = buffer.Append(s.backlog, input); !s.stopped {
		s.executeBacklog()
	}
}

// fitBacklog has a request move once into the room that it has been granted, and not at each step.
func (s *Session) fitBacklog(more int) {
	if more > cap(s.backlog)-len(s.backlog) {
		s.backlog, s.consumed = s.backlog[:copy(s.backlog, s.backlog[s.consumed:])], 0
		s.backlog = buffer.Grow(s.backlog, s.account.input-len(s.backlog))
	}
}

func (s *Session) unexecuted() int { return len(s.backlog) - s.consumed }

// deaf reports whether the session has executed its last request.
func (s *Session) deaf() bool { return s.quit || s.watching }

func (s *Session) executeBacklog() {
	if s.consumed += s.execute(s.backlog[s.consumed:]); s.consumed == len(s.backlog) || s.deaf() {
		s.dropBacklog()
	}
}

func (s *Session) dropBacklog() {
	buffer.Put(s.backlog)
	s.backlog, s.consumed, s.stopped = nil, 0, false
}

// Output resumes the session if it had stopped, and returns the replies that are
// ready, for the caller to send and then give to buffer.Put. When it returns none,
// there is nothing to do until more input, a wake or its next turn. The caller does not ask again
// until it has sent them.
func (s *Session) Output() []byte {
	if s.account.sending > 0 {
		s.account.sending = 0
		s.noteMoved(progress)
	}
	if s.Evicted() && !s.quit && !s.disconnected {
		s.giveUp()
	}
	out := s.nextOutput()
	s.account.sending = cap(out)
	s.settle()
	s.noteOutput(out != nil)
	return out
}

func (s *Session) nextOutput() []byte {
	for {
		out := s.replies.take()
		if s.countSent(); out == nil && s.feed != nil {
			out = s.takeFeed()
		}
		if s.disconnected {
			buffer.Put(out)
			out = nil
		}
		if out != nil || !s.stopped || s.Yielded() {
			return out
		}
		before := s.unexecuted()
		if s.executeBacklog(); s.unexecuted() == before {
			return nil
		}
	}
}

// Buffered returns about how much Output has.
func (s *Session) Buffered() int { return len(s.replies.text) }

// HasInput reports whether the session holds any that it has yet to execute.
func (s *Session) HasInput() bool { return s.backlog != nil }

// WantsInput reports whether the loop should go on reading from the socket.
func (s *Session) WantsInput() bool {
	readsAhead := s.unexecuted() < maxBacklog && !s.parser.locked && !s.hub.MemoryIsTight()
	return !s.quit && !s.inputEnded && !s.account.waiting && (!s.stopped || readsAhead)
}

// EndInput says that the client will send no more. It is still owed its replies.
func (s *Session) EndInput() { s.inputEnded = true }

// Disconnect says that the client is gone. The changes that it asked for are
// still made, as it may have sent them with noreply.
func (s *Session) Disconnect() {
	s.replies.outlet = nil
	if s.inputEnded, s.disconnected = true, true; s.feed != nil {
		s.feed.cancel()
	}
}

// Idle reports whether every whole request has been answered through Output.
func (s *Session) Idle() bool {
	return !s.stopped && s.replies.empty() && (s.feed == nil || s.watching)
}

// Finished reports whether the connection should close, once its output is sent.
func (s *Session) Finished() bool { return (s.quit || s.inputEnded) && s.Idle() }

// Close ends a finished session. It will not call wake again.
func (s *Session) Close() {
	if s.watching {
		s.feed.unsubscribe()
		s.hub.budget.watchers.Add(-1)
	}
	s.closeAccount()
	s.client.Close()
	s.dropBacklog()
}
