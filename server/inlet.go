package server

import "sync/atomic"

// An inlet is how a session reads a large value from its socket. While that is on its way, the socket's low-water mark
// is raised, so that the loop is woken once, and not for each packet.
type inlet struct {
	isWaiting, hasWaited bool
	// The patrol ends every wait, so that a slow writer's progress is seen.
	isMarked  atomic.Bool
	anyMarked *atomic.Bool // of all connections
}

// readOn reports whether the session has gone on with a large value. If not, the engine will come upon any error, or the end.
func (c *connection) readOn() bool {
	c.endWait()
	hasGoneOn := c.tls == nil && c.session.ReceiveValue(c)
	c.hasWaited = false
	return hasGoneOn
}

func (c *connection) endWait() {
	if c.isWaiting {
		c.isWaiting, c.hasWaited = false, true
		c.lowerMark()
	}
}

// lowerMark may be called from any goroutine. It does no harm to a socket that has taken the descriptor's number.
func (c *connection) lowerMark() {
	if c.isMarked.Swap(false) {
		setLowWater(c.fd, 1)
	}
}

// Unread implements protocol.Inlet.
func (c *connection) Unread() int { return unreadBytes(c.fd) }

// Await implements protocol.Inlet. A socket that wakes the loop early is full or has ended, and must be read.
func (c *connection) Await(n int) bool {
	if c.isWaiting = !c.hasWaited && c.peer.IsValid() && setLowWater(c.fd, n); c.isWaiting {
		c.isMarked.Store(true)
		if !c.anyMarked.Load() {
			c.anyMarked.Store(true)
		}
	}
	return c.isWaiting
}

// ReadNow implements protocol.Inlet.
func (c *connection) ReadNow(parts [][]byte) int {
	n := readPartsNow(c.fd, parts[:min(len(parts), maxParts)])
	c.traffic.bytesRead.Add(uint64(n))
	return n
}

func (c *connections) lowerMarks() {
	if c.anyMarked.Swap(false) {
		for _, open := range c.all() {
			open.lowerMark()
		}
	}
}
