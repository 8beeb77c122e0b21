// Package protocol speaks memcached's text protocol: bytes in, cache calls, bytes
// out. It knows no socket and no device, and never waits.
//
// A Session is one connection. Its event loop gives it what arrives, and asks it
// for output whenever the socket can take some. It is used by that loop alone, and
// has no locks.
//
// This package is a part of the nhcd server. It is not a library.
package protocol

import (
	"nhcd/internal/buffer"
	"nhcd/internal/stats"
	"nhcd/nhc"
)

// A session stops working while it holds this much for its client, so one that
// does not read costs little and cannot keep the loop to itself.
const (
	maxOutput       = 256 << 10
	maxPending      = 256
	maxPendingBytes = 1 << 20
	// maxBacklog is how much input a stopped session takes before it wants no more.
	maxBacklog = 64 << 10
)

// A Host is the server, as far as the sessions of one event loop can see it.
type Host interface {
	// Stats returns the rows of a group, "" being the general one.
	Stats(group string) (rows stats.Rows, ok bool)
	// SetVerbosity changes how much is logged.
	SetVerbosity(level int)
	// CountTooLarge notes that a value was refused for its size.
	CountTooLarge()
}

// A Hub is what the sessions of one event loop share.
type Hub struct {
	host        Host
	worker      *nhc.Worker
	maxItemSize int

	// Scratch, so that an idle session is small.
	batch  [batchSize]request
	hashes [batchSize]uint64
}

// NewHub returns the hub of the loop that worker belongs to.
func NewHub(host Host, worker *nhc.Worker, maxItemSize int) *Hub {
	return &Hub{host: host, worker: worker, maxItemSize: maxItemSize}
}

// A Session turns one connection's requests into replies, in order.
type Session struct {
	hub    *Hub
	client *nhc.Client

	parser   parser
	backlog  []byte // input from consumed onwards has not been executed
	consumed int
	stopped  bool // the backlog starts with a whole request, which cannot run yet
	quit     bool

	replies      replies
	inputEnded   bool
	disconnected bool
}

// NewSession returns a session. It calls wake, on the loop, when Output has become
// worth calling again; wake must only take note.
func (h *Hub) NewSession(wake func()) *Session {
	return &Session{hub: h, client: h.worker.NewClient(wake)}
}

// Receive takes input, which it does not keep, and executes what it can.
func (s *Session) Receive(input []byte) {
	if s.quit {
		return
	}
	if s.backlog == nil {
		if rest := input[s.execute(input):]; len(rest) > 0 && !s.quit {
			s.backlog = buffer.Append(nil, rest)
		}
		return
	}
	if s.consumed > 0 && len(input) > cap(s.backlog)-len(s.backlog) {
		s.backlog, s.consumed = s.backlog[:copy(s.backlog, s.backlog[s.consumed:])], 0
	}
	if s.backlog = buffer.Append(s.backlog, input); !s.stopped {
		s.executeBacklog()
	}
}

func (s *Session) executeBacklog() {
	if s.consumed += s.execute(s.backlog[s.consumed:]); s.consumed == len(s.backlog) || s.quit {
		buffer.Put(s.backlog)
		s.backlog, s.consumed, s.stopped = nil, 0, false
	}
}

// Output resumes the session if it had stopped, and returns the replies that are
// ready, for the caller to send and then give to buffer.Put. When it returns none,
// there is nothing to do until more input or a wake.
func (s *Session) Output() []byte {
	for {
		out := s.replies.take()
		if s.disconnected {
			buffer.Put(out)
			out = nil
		}
		if out != nil || !s.stopped {
			return out
		}
		before := len(s.backlog) - s.consumed
		if s.executeBacklog(); len(s.backlog)-s.consumed == before {
			return nil
		}
	}
}

// WantsInput reports whether the loop should go on reading from the socket.
func (s *Session) WantsInput() bool {
	return !s.quit && !s.inputEnded && (!s.stopped || len(s.backlog)-s.consumed < maxBacklog)
}

// EndInput says that the client will send no more. It is still owed its replies.
func (s *Session) EndInput() { s.inputEnded = true }

// Disconnect says that the client is gone. The changes that it asked for are
// still made, as it may have sent them with noreply.
func (s *Session) Disconnect() { s.inputEnded, s.disconnected = true, true }

// Idle reports whether every whole request has been answered through Output.
func (s *Session) Idle() bool { return !s.stopped && s.replies.empty() }

// Finished reports whether the connection should close, once its output is sent.
func (s *Session) Finished() bool { return (s.quit || s.inputEnded) && s.Idle() }

// Close recycles the buffers of a finished session.
func (s *Session) Close() {
	buffer.Put(s.backlog)
	s.backlog = nil
}
