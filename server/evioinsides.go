package server

import (
	"reflect"

	"github.com/tidwall/evio"
	"golang.org/x/sys/unix"
)

// evioInsides is what evio knows about a loop and does not export. This file is the only code
// that depends on its private fields, those of v1.0.8, and every test of the engine fails if
// they change. Only the loop's own goroutine may use it.
type evioInsides struct {
	loop     reflect.Value
	connType reflect.Type
	packet   *[]byte // what it reads into
	poller   int     // the epoll or kqueue descriptor
	waker    int     // the eventfd that Wake writes to, on Linux
}

// field returns a private field of the struct at a pointer, in a form that may be set.
func field(pointer reflect.Value, name string) reflect.Value {
	f := pointer.Elem().FieldByName(name)
	return reflect.NewAt(f.Type(), f.Addr().UnsafePointer()).Elem()
}

func lookInside(conn evio.Conn) evioInsides {
	c := reflect.ValueOf(conn)
	loop := field(c, "loop")
	poll := field(loop, "poll").Elem()
	insides := evioInsides{loop: loop, connType: c.Type().Elem(), poller: int(poll.FieldByName("fd").Int())}
	insides.packet, _ = field(loop, "packet").Addr().Interface().(*[]byte)
	if waker := poll.FieldByName("wfd"); waker.IsValid() {
		insides.waker = int(waker.Int())
	}
	return insides
}

// add gives the loop a socket, as if it had accepted and opened that itself.
func (in *evioInsides) add(fd int) (evio.Conn, error) {
	if err := unix.SetNonblock(fd, true); err != nil {
		return nil, err
	}
	if err := in.watch(fd); err != nil {
		return nil, err
	}
	c := reflect.New(in.connType)
	field(c, "fd").SetInt(int64(fd))
	field(c, "loop").Set(in.loop)
	field(c, "opened").SetBool(true)
	field(c, "reuse").SetBool(true) // of the buffer that it reads into
	field(in.loop, "fdconns").SetMapIndex(reflect.ValueOf(fd), c)
	conn, _ := c.Interface().(evio.Conn)
	return conn, nil
}

// limitReads sets how much the loop reads from a socket at a time, up to what its buffer holds.
func (in *evioInsides) limitReads(size int) { *in.packet = (*in.packet)[:min(size, cap(*in.packet))] }
