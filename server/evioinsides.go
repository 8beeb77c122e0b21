package server

import (
	"reflect"

	"github.com/tidwall/evio"
)

// evioInsides is what evio knows about a connection and does not export.
type evioInsides struct {
	fd     int
	loop   int // the number of the connection's loop
	poller int // that loop's epoll or kqueue descriptor
	waker  int // the eventfd that Wake writes to, on Linux
}

// lookInside is the only code that depends on evio's private fields, those of
// v1.0.8. A test fails if they change.
func lookInside(conn evio.Conn) evioInsides {
	c := reflect.ValueOf(conn).Elem()
	loop := c.FieldByName("loop").Elem()
	poll := loop.FieldByName("poll").Elem()
	insides := evioInsides{
		fd:     int(c.FieldByName("fd").Int()),
		loop:   int(loop.FieldByName("idx").Int()),
		poller: int(poll.FieldByName("fd").Int()),
	}
	if waker := poll.FieldByName("wfd"); waker.IsValid() {
		insides.waker = int(waker.Int())
	}
	return insides
}
