package server

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"math/rand/v2"
	"net"
	"os"
	"sync"
	"time"

	"github.com/tidwall/evio"

	"nhcd/internal/config"
	"nhcd/internal/yield"
)

// evioEngine has evio wait for input and read it. It writes replies straight to the socket,
// which saves a turn of the loop and two system calls for each.
//
// evio does not accept for it. It would bind again with options of its own, have all its loops
// spin until the right one accepts, and drop every client when an accept fails.
type evioEngine struct {
	loops    []*evioLoop
	writable *writeWatcher
}

// An evioLoop is an evio server of one loop. All that it ever accepts is a connection from
// ourselves, the control: waking that has it adopt sockets, and closing it stops the loop.
type evioLoop struct {
	*sharedLoop
	engine  *evioEngine
	control evio.Conn
	ourEnd  net.Conn
	insides evioInsides
	ended   chan error
	manners yield.Timer

	arrivalsMu sync.Mutex
	arrivals   []arrival
}

func newEvioEngine(s *Server) (*evioEngine, error) {
	writable, err := startWriteWatcher()
	if err != nil {
		return nil, err
	}
	e := &evioEngine{writable: writable}
	for _, shared := range s.startSharedLoops() {
		l := &evioLoop{sharedLoop: shared, engine: e, ended: make(chan error, 1)}
		if err := l.start(); err != nil {
			e.stop()
			return nil, err
		}
		e.loops = append(e.loops, l)
	}
	return e, nil
}

func (e *evioEngine) name() config.Engine { return config.Evio }

func (l *evioLoop) start() error {
	address, opened := fmt.Sprint(privateSocketPrefix, rand.Uint64()), make(chan error, 1)
	defer os.Remove(address)
	events := evio.Events{Data: l.data, Closed: l.closed}
	events.Serving = func(evio.Server) evio.Action {
		var err error
		if l.ourEnd, err = new(net.Dialer).DialContext(context.Background(), "unix", address); err != nil {
			opened <- err
			return evio.Shutdown
		}
		return evio.None
	}
	events.Opened = func(conn evio.Conn) ([]byte, evio.Options, evio.Action) {
		if l.control != nil {
			return nil, evio.Options{}, evio.Close
		}
		l.control, l.insides = conn, lookInside(conn)
		opened <- l.insides.keepWakes()
		return nil, evio.Options{}, evio.None
	}
	go func() { l.ended <- evio.Serve(events, "unix://"+address) }()
	select {
	case err := <-opened:
		return err
	case err := <-l.ended:
		return errors.Join(errors.New("evio has not started"), err)
	}
}

func (e *evioEngine) adopt(loop int, a arrival) {
	l := e.loops[loop]
	l.arrivalsMu.Lock()
	defer l.arrivalsMu.Unlock()
	if l.arrivals = append(l.arrivals, a); len(l.arrivals) == 1 {
		l.control.Wake()
	}
}

func (l *evioLoop) openArrivals() {
	l.arrivalsMu.Lock()
	arrivals := l.arrivals
	l.arrivals = nil
	l.arrivalsMu.Unlock()
	for _, a := range arrivals {
		conn, err := l.insides.add(a.fd)
		if err != nil {
			l.server.abandon(a, err)
			continue
		}
		conn.SetContext(l.open(conn, a))
	}
}

// data is called with input, and with none after a Wake.
func (l *evioLoop) data(conn evio.Conn, input []byte) ([]byte, evio.Action) {
	switch c, ok := conn.Context().(*evioConn); {
	case conn == l.control:
		l.openArrivals()
	case !ok || !c.serve(input):
		return nil, evio.Close
	}
	l.manners.Turn(l.server.clock.Now())
	return nil, evio.None
}

func (l *evioLoop) closed(conn evio.Conn, _ error) evio.Action {
	if conn == l.control {
		l.openArrivals() // so that they are closed with the rest
		return evio.Shutdown
	}
	if c, ok := conn.Context().(*evioConn); ok {
		c.closed()
	}
	return evio.None
}

func (e *evioEngine) stop() {
	for _, l := range e.loops {
		_ = l.ourEnd.Close()
	}
	// evio misses a stop that comes in its first moment, when it has no client to close.
	patience, cancel := context.WithTimeout(context.Background(), 10*time.Second)
	defer cancel()
	for _, l := range e.loops {
		select {
		case err := <-l.ended:
			if err != nil {
				slog.Error("an event loop has failed", "error", err)
			}
		case <-patience.Done():
		}
	}
	e.writable.stop()
}
