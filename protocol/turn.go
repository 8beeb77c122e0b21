package protocol

import "math"

// Work is counted in small requests. One that moves much data counts as many.
const (
	// workPerTurn is about 50 µs: long enough to hide what a turn costs, and short enough
	// that a hundred busy connections keep another waiting for a few milliseconds.
	workPerTurn  = 8 * batchSize
	bytesPerWork = 1 << 10
	unlimited    = math.MaxInt // for a loop that takes no turns

	// inputPerTurn is what a loop may read from one connection at a time, and valuePerTurn the
	// same within a large value, which is only copied.
	inputPerTurn = 64 << 10
	valuePerTurn = 1 << 20
	// firstRead is enough to tell whether a request has a large value, and leaves most of that in the socket.
	firstRead = 2 << 10
)

// StartTurn lets the session do one share of work, in Receive and Output together. A loop
// calls it once in each round of its connections.
func (s *Session) StartTurn() { s.work = workPerTurn }

// Yielded reports whether the session has stopped for the end of its turn. It needs another,
// and will not call wake for that.
func (s *Session) Yielded() bool { return s.stopped && s.work <= 0 }

// endTurn follows a request whose work cannot be counted, and may be much.
func (s *Session) endTurn() { s.work -= workPerTurn }

// likelyToRun returns how many requests are worth parsing. Those that the turn has no room for would be parsed again.
func (s *Session) likelyToRun() int {
	return 1 + min(max(0, s.work)/int(max(1, s.lastWork)), batchSize-1)
}

// InputRoom returns how much the loop may read from a connection that has asked for nothing.
func (h *Hub) InputRoom() int {
	if h.MemoryIsTight() {
		return h.allowance / 2
	}
	return inputPerTurn
}

// InputRoom returns how much the loop may read for the session now, which is 0 unless it
// WantsInput.
func (s *Session) InputRoom() int {
	if !s.WantsInput() {
		return 0
	}
	if s.ExpectsLargeValues() && s.backlog == nil {
		return firstRead
	}
	granted := s.account.input
	if s.parser.needed > 0 {
		granted = min(granted, int(s.parser.needed))
	}
	return max(s.hub.InputRoom(), min(granted-s.unexecuted(), valuePerTurn))
}
