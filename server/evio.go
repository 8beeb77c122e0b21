package server

import (
	"errors"
	"fmt"
	"log/slog"
	"math"
	"net"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/tidwall/evio"

	"nhcd/internal/config"
)

// evioTick is how soon evio notices that it should stop.
const evioTick = 50 * time.Millisecond

// evioEngine has evio accept and read. It writes replies straight to the socket,
// which saves a turn of the loop and two system calls for each.
type evioEngine struct {
	server    *Server
	loops     []*sharedLoop
	listeners []*listener
	writable  *writeWatcher

	ticked   atomic.Bool
	stopping atomic.Bool
	running  sync.WaitGroup
}

func newEvioEngine(s *Server) (*evioEngine, error) {
	writable, err := startWriteWatcher()
	if err != nil {
		return nil, err
	}
	return &evioEngine{server: s, writable: writable, loops: s.startSharedLoops()}, nil
}

func (e *evioEngine) name() config.Engine { return config.Evio }

func (e *evioEngine) serve(listeners []*listener, bound func() error) error {
	e.listeners = listeners
	// evio binds for itself, so the listeners have only proved that it can.
	for _, l := range listeners {
		if strings.Contains(l.address.Path, "?") || strings.Contains(l.address.Path, "://") {
			return fmt.Errorf("listen: the evio engine cannot take %q; choose a path without ? or ://", l.address.Path)
		}
		if err := l.close(); err != nil {
			return fmt.Errorf("listen: %w", err)
		}
		if l.anyPort {
			l.address.Port = 0 // the one that it had may be taken in a moment
		}
	}
	started := make(chan error, 1)
	e.running.Go(func() { e.run(bound, started) })
	return <-started
}

func (e *evioEngine) urls() (urls []string) {
	for _, l := range e.listeners {
		network, address := l.target()
		urls = append(urls, network+"://"+address)
	}
	return urls
}

// run serves until stop. Any failed accept ends evio, with all of its connections,
// so it is started again.
func (e *evioEngine) run(bound func() error, started chan<- error) {
	var failure error
	events := evio.Events{
		NumLoops: len(e.loops), LoadBalance: evio.RoundRobin,
		Opened: e.opened, Data: evioData, Closed: evioClosed, Tick: e.tick,
	}
	events.Serving = func(server evio.Server) evio.Action {
		for i, l := range e.listeners {
			if tcp, ok := server.Addrs[i].(*net.TCPAddr); ok && l.address.Port == 0 {
				l.address.Port = tcp.Port
			}
			failure = errors.Join(failure, l.protect())
		}
		if started != nil && failure == nil {
			if failure = bound(); failure == nil {
				started <- nil
				started = nil
			}
		}
		if failure != nil {
			return evio.Shutdown
		}
		return evio.None
	}
	for {
		failure = nil
		e.ticked.Store(false)
		if err := evio.Serve(events, e.urls()...); err != nil {
			failure = fmt.Errorf("listen: %w; choose another address", err)
		}
		if started != nil {
			started <- failure
			return
		}
		if e.stopping.Load() {
			return
		}
		slog.Error("evio stopped and closed its connections; starting it again", "error", failure)
		time.Sleep(4 * evioTick) // the old ticker ends when it finds its descriptor closed
	}
}

func (e *evioEngine) tick() (time.Duration, evio.Action) {
	// The first tick comes before evio is waiting for a shutdown, and it would miss one.
	if e.ticked.Swap(true) && e.stopping.Load() {
		// evio's ticker outlives it, and would write to a descriptor that has been reused.
		return math.MaxInt64, evio.Shutdown
	}
	return evioTick, evio.None
}

func (e *evioEngine) opened(conn evio.Conn) ([]byte, evio.Options, evio.Action) {
	insides := lookInside(conn)
	if insides.keepWakes() != nil || !e.server.admit(insides.fd) {
		return nil, evio.Options{}, evio.Close
	}
	conn.SetContext(e.open(conn, insides))
	return nil, evio.Options{ReuseInputBuffer: true}, evio.None
}

// evioData is called with input, and with none after a Wake.
func evioData(conn evio.Conn, input []byte) ([]byte, evio.Action) {
	if c, ok := conn.Context().(*evioConn); ok && c.serve(input) {
		return nil, evio.None
	}
	return nil, evio.Close
}

func evioClosed(conn evio.Conn, _ error) evio.Action {
	if c, ok := conn.Context().(*evioConn); ok {
		c.closed()
	}
	return evio.None
}

func (e *evioEngine) stop() {
	e.stopping.Store(true)
	e.running.Wait()
	e.writable.stop()
}
