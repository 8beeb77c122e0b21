package server

import (
	"cmp"
	"errors"

	"github.com/tidwall/evio"
	"golang.org/x/sys/unix"

	"nhcd/internal/buffer"
)

// writesPerTurn is how many batches of replies a connection may send before the
// others get their turn.
const writesPerTurn = 4

// An evioConn is guarded by its loop's mutex.
//
// evio calls back only about an open connection, but reads and timers also finish
// for closed ones, on other goroutines. Only evio's own goroutine touches the socket,
// as only it knows that the descriptor is open.
type evioConn struct {
	*connection     // nil once the session has finished
	socket      int // its descriptor, which outlives that
	loop        *evioLoop
	conn        evio.Conn

	touched bool // the session has news that no one has acted on
	woken   bool // evio has been asked to call serve
	paused  bool // evio is not reading
	broken  bool // a write failed
	gone    bool // evio has closed the socket
}

func (l *evioLoop) open(conn evio.Conn, a arrival) *evioConn {
	l.enter()
	defer l.leave()
	c := &evioConn{socket: a.fd, loop: l, conn: conn}
	c.connection = l.server.open(l.hub, l.traffic, a, c.touch)
	l.sessions++
	return c
}

func (c *evioConn) touch() {
	if !c.touched {
		c.touched = true
		c.loop.touched = append(c.loop.touched, c)
	}
}

// notify acts on a touch, from any goroutine.
func (c *evioConn) notify() {
	switch {
	case !c.touched || c.connection == nil:
	case c.gone:
		c.session.StartTurn()
		if c.session.Output(); c.session.Yielded() {
			go c.wake()
		} else if c.session.Finished() {
			c.loop.server.dismiss(c.connection) // only now, so that max_connections bounds sessions
			c.connection = nil
			c.loop.sessions--
		}
	case !c.woken:
		c.woken = true
		c.conn.Wake()
	}
	c.touched = false
}

// serve takes input, if any, and sends what it can. It returns false, and goes on
// doing so, once the connection should close.
func (c *evioConn) serve(input []byte) bool {
	c.loop.enter()
	defer c.loop.leave()
	if c.session.StartTurn(); input == nil {
		c.woken = false
	} else {
		c.take(input)
	}
	defer c.limitReads()
	if c.output != nil && c.session.Evicted() {
		c.broken = true
		_ = unix.Shutdown(c.fd, unix.SHUT_RDWR) // or evio would wait for room in the socket to close it
	}
	c.flush()
	if c.broken || c.output == nil && c.session.Finished() {
		if c.output == nil {
			c.sayGoodbye()
		}
		return false
	}
	// evio closes as soon as it reads the end of the input, so it must not read
	// while the client is still owed something.
	if pause := c.output != nil || !c.session.Idle() || !c.session.WantsInput(); pause != c.paused {
		c.paused, c.broken = pause, c.loop.insides.watchInput(c.fd, !pause) != nil
	}
	return !c.broken
}

// take goes on where evio has stopped short of the room that this session has.
func (c *evioConn) take(input []byte) {
	isSound := c.receive(input)
	packet, room := *c.loop.insides.packet, c.session.InputRoom()
	hasMoreRoom := room > c.loop.hub.InputRoom() || len(packet) < min(room, cap(packet))
	if isSound && !c.readOn() && len(input) == len(packet) && hasMoreRoom {
		more := buffer.Get(room)[:room]
		if n, _ := readNow(c.fd, more); n > 0 { // evio will come upon any error, or the end
			isSound = c.receive(more[:n])
		}
		buffer.Put(more)
	}
	c.broken = c.broken || !isSound
}

// limitReads takes the next socket that evio reads for one like this.
func (c *evioConn) limitReads() {
	room := c.loop.hub.InputRoom()
	c.loop.insides.limitReads(min(room, cmp.Or(c.session.InputRoom(), room)))
}

func (c *evioConn) flush() {
	for range writesPerTurn {
		if c.output == nil {
			c.output, c.touched = c.nextOutput(), false
		}
		if c.output == nil && c.session.Yielded() {
			break
		}
		if c.output == nil || c.broken || !c.write() {
			return
		}
	}
	c.touch()
}

// write reports whether all of the output has been sent.
func (c *evioConn) write() bool {
	n, err := writeNow(c.fd, c.output[c.offset:])
	if err != nil && !errors.Is(err, unix.EAGAIN) && !errors.Is(err, unix.EINTR) {
		c.broken = true
		return false
	}
	if c.offset += max(n, 0); c.offset < len(c.output) {
		c.session.Sent(max(n, 0))
		c.loop.engine.writable.watch(c)
		return false
	}
	buffer.Put(c.output)
	c.output, c.offset = nil, 0
	return true
}

// wake has serve called, from any goroutine that does not hold the loop's mutex.
func (c *evioConn) wake() {
	c.loop.enter()
	defer c.loop.leave()
	c.touch()
}

func (c *evioConn) closed() {
	c.loop.enter()
	defer c.loop.leave()
	c.loop.engine.writable.forget(c)
	buffer.Put(c.output)
	c.output, c.gone = nil, true
	c.session.Disconnect()
	c.touch()
}
