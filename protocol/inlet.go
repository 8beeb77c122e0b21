package protocol

import "nhcd/internal/buffer"

// An Inlet is a socket that a session may read itself, so that a large value can go straight to its place in DRAM.
// Until all of the value has come it stays in the socket, or else in the backlog. So a slow writer holds no page.
type Inlet interface {
	// Unread returns how many bytes have come.
	Unread() int
	// Await asks that the session be left alone until so many have, and reports whether it will be.
	Await(n int) bool
	// ReadNow never waits, and returns how many bytes it has read.
	ReadNow(parts [][]byte) int
}

// leastInPlace is how much of a value is worth the system calls of reading it into its place.
const leastInPlace = 16 << 10

// ExpectsLargeValues reports whether the client has lately sent one. The loop should then take no more from the
// socket than InputRoom says.
func (s *Session) ExpectsLargeValues() bool { return s.largeAhead > 0 }

func (s *Session) noteLargeValue() {
	const inputs = 32
	if s.parser.needed >= 2*leastInPlace && s.replies.outlet != nil {
		s.largeAhead = inputs
	} else if s.largeAhead > 0 {
		s.largeAhead--
	}
}

// missing returns how much is yet to come of a request that has been granted its room.
func (s *Session) missing() int {
	if s.backlog == nil || s.stopped || int(s.parser.needed) > s.account.input || !s.WantsInput() {
		return 0
	}
	return max(0, int(s.parser.needed)-s.unexecuted())
}

// ReceiveValue goes on with an unfinished value. It returns false if there is none, or the socket has ended or has nothing.
func (s *Session) ReceiveValue(in Inlet) bool {
	missing := s.missing()
	if missing == 0 {
		return false
	}
	s.fitBacklog(missing)
	n, isInPlace := 0, false
	if leastInPlace <= missing && missing <= valuePerTurn {
		if in.Unread() >= missing {
			n, isInPlace = s.readInPlace(in, missing)
		} else if in.Await(missing) {
			return true
		}
	}
	if !isInPlace {
		end := len(s.backlog)
		s.hub.parts = append(s.hub.parts[:0], s.backlog[end:end+min(missing, valuePerTurn)])
		n = in.ReadNow(s.hub.parts)
		s.backlog = s.backlog[:end+n]
		s.executeBacklog()
	}
	if clear(s.hub.parts); n > 0 {
		s.noteActivity()
		s.noteMoved(n)
		s.settle()
	}
	return n > 0
}

// readInPlace reads the rest of a value into a draft, and executes its request with a hole where that would be.
// If the request cannot run yet, the hole is filled after all.
func (s *Session) readInPlace(in Inlet, missing int) (n int, ok bool) {
	h, end := s.hub, len(s.backlog)
	whole := s.backlog[s.consumed : end+missing]
	var ending []byte
	if !s.parser.binary {
		ending = whole[len(whole)-len("\r\n"):]
		copy(ending, "\r\n") // until the real one has been read
	}
	p, r := s.parser, &h.batch[0]
	if !p.parse(whole, h.Config.MaxItemSize, r) || r.action != actApply {
		return 0, false
	}
	c := &r.command
	c.Hash = s.client.Hash(c.Key)
	if h.parts, ok = s.client.OpenDraft(h.parts[:0], c); !ok {
		return 0, false
	}
	defer s.client.CloseDraft()

	h.parts = append(h.parts, ending)
	rest := buffer.Scatter(h.parts, c.Value[:len(c.Value)+len(ending)-missing])
	n = in.ReadNow(rest)
	s.backlog = s.backlog[:end+n]
	if s.executeBacklog(); s.backlog != nil {
		buffer.Gather(s.backlog[end:], rest)
	}
	return n, true
}
