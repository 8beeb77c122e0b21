package protocol

import "nhcd/internal/buffer"

// An Outlet is a socket that a session may write to itself, so that a large value can go from where it
// lies. What the socket does not take at once is copied, and comes out of Output.
type Outlet interface {
	// IsFree reports whether all earlier output has been sent.
	IsFree() bool
	// SendNow never waits, and returns how many bytes have gone.
	SendNow(parts [][]byte) int
}

// UseOutlet gives the session one.
func (s *Session) UseOutlet(o Outlet) { s.replies.outlet = o }

// countSent makes what has gone through the outlet a part of the session's turn.
func (s *Session) countSent() {
	if sent := s.replies.sent; sent > 0 {
		s.work, s.replies.sent = s.work-sent/bytesPerWork, 0
		s.noteMoved(sent)
	}
}

// leastSend is how much must have been borrowed to be worth a system call.
const leastSend = 32 << 10

// borrowed is what fills the holes in a session's text. The sessions of a loop share it, as none has a
// hole once it has returned to the loop.
type borrowed struct {
	holes []hole
	bytes int
	parts [][]byte // scratch
}

// A hole is the room for a value, which has not been copied there.
type hole struct{ at, size int }

// MayBorrow implements command.Borrower.
func (r *replies) MayBorrow() bool {
	return r.outlet != nil && (r.gaps == 0 || r.isTaking) && r.outlet.IsFree()
}

// Borrow implements command.Borrower.
func (r *replies) Borrow() {
	b := r.borrowed
	b.holes, b.bytes = append(b.holes, r.latestValue), b.bytes+r.latestValue.size
}

// CopyLoans implements command.Borrower.
func (r *replies) CopyLoans() {
	b := r.borrowed
	for i, h := range b.holes {
		b.parts = r.client.AppendLoan(b.parts[:0], i)
		buffer.Gather(r.text[h.at:], b.parts)
	}
	r.endLoans()
}

func (r *replies) endLoans() {
	b := r.borrowed
	clear(b.parts)
	b.holes, b.parts, b.bytes = b.holes[:0], b.parts[:0], 0
	r.client.EndLoans()
}

func (r *replies) hasHoles() bool { return len(r.borrowed.holes) > 0 }

// growAroundHoles is buffer.Grow, without copying those.
func (r *replies) growAroundHoles(n int) {
	if cap(r.text)-len(r.text) >= n {
		return
	}
	larger, from := buffer.Get(len(r.text) + n)[:len(r.text)], 0
	for _, h := range r.borrowed.holes {
		copy(larger[from:], r.text[from:h.at])
		from = h.at + h.size
	}
	copy(larger[from:], r.text[from:])
	buffer.Put(r.text)
	r.text = larger
}

// closeHoles leaves a text that has none.
func (r *replies) closeHoles() {
	switch {
	case !r.hasHoles():
	case r.borrowed.bytes < leastSend || r.gaps > 0 && !r.isTaking:
		r.CopyLoans()
	default:
		r.sendWithLoans()
	}
}

func (r *replies) sendWithLoans() {
	b := r.borrowed
	from := 0
	for i, h := range b.holes {
		b.parts, from = r.client.AppendLoan(append(b.parts, r.text[from:h.at]), i), h.at+h.size
	}
	b.parts = append(b.parts, r.text[from:])
	sent := r.outlet.SendNow(b.parts)
	r.sent += sent

	var unsent []byte
	if sent < len(r.text) {
		skip := sent
		unsent = buffer.Get(len(r.text) - sent)
		for _, part := range b.parts {
			n := min(skip, len(part))
			unsent, skip = append(unsent, part[n:]...), skip-n
		}
	}
	buffer.Put(r.text)
	r.text = unsent
	r.endLoans()
}
