package server

import (
	"errors"

	"golang.org/x/sys/unix"

	"nhcd/internal/buffer"
	"nhcd/internal/ring"
)

// A uringConn has at most one receive and one send in flight, and is closed only
// when it has neither.
type uringConn struct {
	*connection
	loop   *uringLoop
	number uint64

	output []byte // being sent, if not nil
	offset int

	receiving, cancelling bool
	standing              bool // the receive goes on until it is cancelled
	touched               bool
}

func (l *uringLoop) open(a arrival) {
	c := &uringConn{loop: l}
	c.connection, c.number = l.server.open(l.hub, a, c.touch), uint64(l.conns.add(c))
	c.touch()
}

func (c *uringConn) touch() {
	if !c.touched {
		c.touched = true
		c.loop.touched = append(c.loop.touched, c)
	}
}

func (c *uringConn) received(completion ring.Completion) {
	c.touch()
	if !completion.More() {
		c.receiving, c.cancelling = false, false
	}
	input := c.loop.ring.Received(completion)
	switch n, err := completion.Result(); {
	case n > 0:
		c.loop.traffic.bytesRead.Add(uint64(n))
		if c.session.Receive(input); c.output == nil && c.session.Buffered() >= largeOutput {
			c.sendAtOnce()
		}
	case err == nil:
		c.session.EndInput()
	case !errors.Is(err, unix.ENOBUFS) && !errors.Is(err, unix.ECANCELED):
		c.disconnect()
	}
}

func (c *uringConn) sent(n int, err error) {
	c.loop.traffic.bytesWritten.Add(uint64(n))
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

func (c *uringConn) sendAtOnce() {
	if c.output = c.session.Output(); c.output != nil {
		n, _ := writeNow(c.fd, c.output) // the ring's send will fail too
		c.sent(n, nil)
	}
}

func (c *uringConn) send() { c.loop.ring.Send(c.fd, c.output[c.offset:], tagSend|c.number) }

func (c *uringConn) disconnect() {
	_ = unix.Shutdown(c.fd, unix.SHUT_RDWR) // ends what is in flight; fails if the peer already has
	c.session.Disconnect()
	c.touch()
}

// attend starts whatever the connection's state calls for.
func (c *uringConn) attend() {
	l := c.loop
	if c.output != nil && c.session.Evicted() {
		c.disconnect()
	}
	if c.output == nil {
		if c.output = c.session.Output(); c.output != nil {
			c.send()
		}
	}
	c.touched = false // only now: Output has seen to whatever touched it meanwhile

	switch wanted := c.session.WantsInput(); {
	case wanted && !c.receiving:
		if c.receiving, c.standing = true, !l.tight; c.standing {
			l.ring.Receive(c.fd, tagReceive|c.number)
		} else {
			l.ring.ReceiveOnce(c.fd, tagReceive|c.number)
		}
	case (!wanted || c.standing && l.tight) && c.receiving && !c.cancelling:
		c.cancelling = true
		l.ring.Cancel(tagReceive | c.number)
	case !c.receiving && c.output == nil && c.session.Finished():
		l.conns.remove(int(c.number))
		l.server.dismiss(c.connection)
		_ = unix.Close(c.fd)
	}
}
