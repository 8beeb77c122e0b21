package server

import (
	"errors"

	"golang.org/x/sys/unix"

	"nhcd/internal/buffer"
	"nhcd/internal/ring"
)

// A ringConn has at most one wait for input and one send in flight, and is closed only
// when it has neither.
//
// It gets its input in one of three ways. A standing receive is the cheapest, but takes all that
// the socket has, out of buffers that the loop's connections share. So a connection that has
// sent more than its share is polled and read from instead, as all are while memory is tight.
// One that sends large values has only the start of each request received.
type ringConn struct {
	*connection
	loop   *ringLoop
	number uint64

	awaiting   uint64 // the tag of the wait for input, or 0
	cancelling bool
	polled     bool
	starved    bool // its last receive found no buffer
	inputTaken int  // in this turn
	touched    bool
}

// heavyInput is how much a connection sends at a time while it is polled.
const heavyInput = 32 << 10

func (l *ringLoop) open(a arrival) {
	if err := l.ring.Add(a.fd); err != nil {
		l.server.abandon(a, err)
		return
	}
	c := &ringConn{loop: l}
	c.connection, c.number = l.server.open(l.hub, l.traffic, a, c.touch), uint64(l.conns.add(c))
	c.touch()
}

func (c *ringConn) touch() {
	if !c.touched {
		c.touched = true
		c.loop.touched = append(c.loop.touched, c)
	}
}

func (c *ringConn) received(completion ring.Completion) {
	c.touch()
	if !completion.More() {
		c.awaiting, c.cancelling = 0, false
	}
	input := c.loop.ring.Received(completion)
	_, err := completion.Result()
	starved := errors.Is(err, unix.ENOBUFS)
	c.inputTaken += len(input)
	c.polled, c.starved = c.polled || starved && c.starved || c.inputTaken > 2*heavyInput, starved
	if !starved && !errors.Is(err, unix.ECANCELED) {
		c.take(input, err)
	}
	if completion.Tag == tagReceiveOnce|c.number {
		c.readOn()
	}
}

// readable follows a poll.
func (c *ringConn) readable() {
	c.touch()
	c.awaiting, c.cancelling = 0, false
	if c.readOn() {
		return
	}
	if room := c.session.InputRoom(); room > 0 {
		input := buffer.Get(room)[:room]
		n, err := readNow(c.fd, input)
		if !errors.Is(err, unix.EAGAIN) && !errors.Is(err, unix.EINTR) {
			c.take(input[:n], err)
		}
		buffer.Put(input)
		c.readOn()
		c.polled = n >= heavyInput
	}
}

func (c *ringConn) take(input []byte, err error) {
	switch {
	case err != nil:
		c.disconnect()
	case len(input) == 0:
		c.session.EndInput()
	case !c.receive(input):
		if c.output == nil {
			c.sayGoodbye()
		}
		c.disconnect()
	case c.output == nil && c.session.Buffered() >= largeOutput:
		c.sendAtOnce()
	}
}

func (c *ringConn) sent(n int, err error) {
	if c.offset += n; err == nil && c.offset < len(c.output) {
		c.session.Sent(n)
		c.send()
		return
	}
	buffer.Put(c.output)
	c.output, c.offset = nil, 0
	if c.touch(); err != nil {
		c.disconnect()
	}
}

// largeOutput is worth a system call of its own. Sent at once, it is still in the CPU's
// cache, and so is its buffer when the next connection takes that.
const largeOutput = 32 << 10

func (c *ringConn) sendAtOnce() {
	if c.output = c.nextOutput(); c.output != nil {
		n, _ := writeNow(c.fd, c.output) // the ring's send will fail too
		c.sent(n, nil)
	}
}

func (c *ringConn) send() { c.loop.ring.Send(c.fd, c.output[c.offset:], tagSend|c.number) }

func (c *ringConn) disconnect() {
	_ = unix.Shutdown(c.fd, unix.SHUT_RDWR) // ends what is in flight; fails if the peer already has
	c.session.Disconnect()
	c.touch()
}

// wayOfInput returns the tag of the wait for input that the connection should have, or 0.
func (c *ringConn) wayOfInput() uint64 {
	expectsLarge := c.session.ExpectsLargeValues()
	switch {
	case !c.session.WantsInput():
		return 0
	case c.polled || c.loop.tight || c.isWaiting || expectsLarge && c.session.HasInput():
		return tagPoll | c.number
	case expectsLarge:
		return tagReceiveOnce | c.number
	default:
		return tagReceive | c.number
	}
}

// attend starts whatever the connection's state calls for.
func (c *ringConn) attend() {
	l := c.loop
	if c.output != nil && c.session.Evicted() {
		c.disconnect()
	}
	if c.output == nil {
		if c.output = c.nextOutput(); c.output != nil {
			c.send()
		}
	}
	// Only now: Output has seen to whatever touched it meanwhile.
	if c.touched = c.output == nil && c.session.Yielded(); c.touched {
		l.yielded = append(l.yielded, c)
	}
	c.session.StartTurn()
	c.inputTaken = 0

	wanted := c.wayOfInput()
	switch {
	case c.awaiting != 0:
		// A poll takes nothing, so it need not end before the connection does.
		stands := c.awaiting == wanted || c.awaiting == tagPoll|c.number && !c.session.Finished()
		if !stands && !c.cancelling {
			c.cancelling = true
			l.ring.Cancel(c.fd, c.awaiting)
		}
	case wanted == tagReceive|c.number:
		c.awaiting = wanted
		l.ring.Receive(c.fd, wanted)
	case wanted == tagReceiveOnce|c.number:
		c.awaiting = wanted
		l.ring.ReceiveOnce(c.fd, c.session.InputRoom(), wanted)
	case wanted != 0:
		c.awaiting = wanted
		l.ring.Poll(c.fd, wanted)
	case c.output == nil && c.session.Finished():
		c.sayGoodbye()
		l.conns.remove(int(c.number))
		l.server.dismiss(c.connection)
		l.ring.Remove(c.fd)
		_ = unix.Close(c.fd)
	}
}
