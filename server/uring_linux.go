package server

import (
	"errors"
	"fmt"
	"log/slog"
	"os"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/sys/unix"

	"nhcd/internal/config"
)

// uringEngine accepts connections on goroutines and deals them to its loops in
// turn. Accepting on every ring would give most of a burst to one loop.
type uringEngine struct {
	server *Server
	loops  []*uringLoop
	dealt  atomic.Uint64

	sockets   []*os.File
	acceptors sync.WaitGroup
}

func newUringEngine(s *Server) (engine, error) {
	e := &uringEngine{server: s}
	for range s.cfg.Threads {
		loop, err := startUringLoop(s)
		if err != nil {
			e.stop()
			return nil, err
		}
		e.loops = append(e.loops, loop)
	}
	return e, nil
}

func (e *uringEngine) name() config.Engine { return config.Uring }

func (e *uringEngine) serve(listeners []*listener, bound func() error) error {
	for _, l := range listeners {
		// Unlike a listener, a file can be waited on without accepting from it.
		source, _ := l.socket.(interface{ File() (*os.File, error) })
		socket, err := source.File()
		if err != nil {
			return fmt.Errorf("listen: %w", err)
		}
		e.sockets = append(e.sockets, socket)
	}
	if err := bound(); err != nil {
		return err
	}
	for i, socket := range e.sockets {
		e.acceptors.Go(func() { e.accept(socket, listeners[i]) })
	}
	return nil
}

// accept runs until the socket is closed.
func (e *uringEngine) accept(socket *os.File, l *listener) {
	raw, err := socket.SyscallConn()
	for complained := false; err == nil; {
		var fd int
		var failure error
		err = raw.Read(func(listening uintptr) bool {
			fd, _, failure = unix.Accept4(int(listening), unix.SOCK_CLOEXEC)
			return !errors.Is(failure, unix.EAGAIN)
		})
		switch {
		case err != nil || errors.Is(failure, unix.ECONNABORTED):
		case failure != nil:
			if !complained {
				slog.Error("cannot accept connections for now", "error", failure)
			}
			complained = true
			time.Sleep(10 * time.Millisecond)
		case e.server.admit(fd):
			complained = false
			e.loops[e.dealt.Add(1)%uint64(len(e.loops))].adopt(arrival{fd, l})
		default:
			_ = unix.Close(fd)
		}
	}
}

func (e *uringEngine) stop() {
	for _, socket := range e.sockets {
		_ = socket.Close()
	}
	e.acceptors.Wait()
	for _, loop := range e.loops {
		loop.stop()
	}
}
