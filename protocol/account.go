package protocol

import (
	"bytes"
	"sync/atomic"
	"time"

	"nhcd/internal/buffer"
	"nhcd/internal/command"
)

const (
	// progress is what a client must move to count as making any.
	progress = 32 << 10

	errReadMemory = "SERVER_ERROR out of memory reading request\r\n"
)

// An account is a session's standing with the budget.
type account struct {
	input   int // what the unfinished request may take
	sending int // the output that the loop has
	moved   int // since the last progress

	waiting, asked bool // is in the budget's queue, and still has reason to be

	// These are shared with the budget.
	charged      atomic.Int64
	granted      atomic.Int64 // for the request that it waited with
	stalledSince atomic.Int64 // the client's last progress, or 0 if it is not the one to wait for
	evicted      atomic.Bool
}

// Sent says that some of the output has gone.
func (s *Session) Sent(n int) { s.noteMoved(n) }

// Stalled reports whether the session holds memory, and has seen no progress for a
// while. It may be called from any goroutine.
func (s *Session) Stalled() bool {
	since := time.Duration(s.account.stalledSince.Load())
	return since != 0 && s.hub.Clock.Now()-since > s.hub.Config.StallLimit/8
}

// Drained says that the client has moved bytes of which only the kernel knows. The loop
// hears of those only once much of a socket's buffer is free, or a whole value has come. It
// may be called from any goroutine.
func (s *Session) Drained() {
	if since := s.account.stalledSince.Load(); since != 0 {
		s.account.stalledSince.CompareAndSwap(since, int64(s.hub.Clock.Now()))
	}
}

// Evicted reports whether the client has stalled on memory that others need. The loop
// must then give up on any output that it is sending, and Disconnect.
func (s *Session) Evicted() bool { return s.account.evicted.Load() }

func (s *Session) noteMoved(n int) {
	a := &s.account
	if a.moved += n; a.moved >= min(progress, max(s.hub.allowance, int(a.charged.Load())/2)) && a.stalledSince.Load() != 0 {
		a.moved = 0
		a.stalledSince.Store(int64(s.hub.Clock.Now()))
	}
}

// ask reports whether the session may take more memory now.
func (s *Session) ask(size int) bool {
	a := &s.account
	if a.waiting && a.granted.Load() != 0 {
		a.charged.Add(a.granted.Swap(0))
		a.waiting = false
		return true
	}
	a.waiting = a.waiting || s.hub.MemoryIsTight() && !s.hub.request(s, size)
	a.asked = a.waiting
	return !a.waiting
}

// affords reports whether a request may run while the budget is tight.
func (s *Session) affords(r *request) bool {
	if s.client.HasBegun() {
		return true // it has begun
	}
	if len(s.replies.text)+s.replies.gapBytes+s.account.sending >= s.hub.allowance {
		return false
	}
	size := 0
	switch kind := r.command.Kind; {
	case r.action == actGet && !s.disconnected, r.action == actApply && kind != command.Set:
		size = s.client.SizeOf(r.command.Hash)
	case r.action == actStats || r.action == actAdminister:
		if line := r.command.Value; bytes.Contains(line, []byte("dump")) || bytes.Contains(line, []byte("conns")) {
			size = walkMemory
		}
	}
	return size <= s.hub.allowance || s.ask(size)
}

// settle follows whatever may have changed what the session holds.
func (s *Session) settle() {
	a, allowance := &s.account, s.hub.allowance
	held := a.sending + cap(s.replies.text) + s.replies.gapBytes + s.client.Holding()
	if s.feed != nil && !s.watching {
		held += walkMemory
	}
	if s.backlog == nil && held <= allowance && !a.waiting && a.charged.Load() == 0 {
		a.input = 0
		return
	}
	if s.consumed > len(s.backlog)/2 && cap(s.backlog) > allowance && s.hub.MemoryIsTight() {
		// The request that had the room is done, and the next must take its turn.
		rest := buffer.Append(nil, s.backlog[s.consumed:])
		buffer.Put(s.backlog)
		s.backlog, s.consumed, a.input = rest, 0, 0
	}
	if s.stopped {
		held += cap(s.backlog)
	} else {
		held += s.settleInput()
	}
	if a.waiting && !a.asked {
		s.hub.withdraw(s)
		a.charged.Add(a.granted.Swap(0))
		a.waiting = false
	}
	if a.asked = false; held <= allowance {
		held = 0
	}

	unfinished := !s.stopped && max(a.input, cap(s.backlog)) > allowance
	switch clientsTurn := a.sending > 0 || unfinished || a.waiting; {
	case held == 0 && !a.waiting || !clientsTurn:
		a.stalledSince.Store(0)
	case a.stalledSince.Load() == 0:
		a.moved = 0
		a.stalledSince.Store(int64(s.hub.Clock.Now()))
	}
	if change := int64(held) - a.charged.Swap(int64(held)); change != 0 {
		s.hub.charge(change)
	}
}

// settleInput asks for the room that an unfinished request needs, and returns what it has.
func (s *Session) settleInput() int {
	a := &s.account
	switch need := max(int(s.parser.needed), s.unexecuted()); {
	case s.backlog == nil || s.inputEnded:
		a.input = 0
	case need > max(s.hub.allowance, a.input):
		if s.parser.needed == 0 { // a line, whose end is not in sight
			need = min(2*need, s.parser.maxKeysLine())
		}
		if size := buffer.Capacity(max(need, s.unexecuted())); s.ask(size) {
			a.input = size
		}
	}
	return max(a.input, cap(s.backlog))
}

// giveUp ends a session that has been evicted, with a word if the client could take one.
func (s *Session) giveUp() {
	if s.quit = true; !s.parser.binary && s.feed == nil {
		s.replies.write(errReadMemory)
	}
	s.dropBacklog()
}

// closeAccount gives back all that the session has.
func (s *Session) closeAccount() {
	a := &s.account
	if a.waiting {
		s.hub.withdraw(s)
	}
	if held := a.charged.Swap(0) + a.granted.Swap(0); held != 0 {
		s.hub.charge(-held)
	}
}
