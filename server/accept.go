package server

import (
	"errors"
	"fmt"
	"log/slog"
	"os"
	"time"

	"golang.org/x/sys/unix"
)

// accept has a goroutine take a listener's connections, and deal them to the engine's loops in
// turn. If each loop accepted for itself, one would get most of a burst.
func (s *Server) accept(l *listener) error {
	// Unlike a listener, a file can be waited on without accepting from it.
	source, _ := l.socket.(interface{ File() (*os.File, error) })
	socket, err := source.File()
	if err != nil {
		return fmt.Errorf("listen: %w", err)
	}
	raw, err := socket.SyscallConn()
	if err != nil {
		return errors.Join(fmt.Errorf("listen: %w", err), socket.Close())
	}
	s.accepting = append(s.accepting, socket)
	s.acceptors.Go(func() {
		for complained := false; ; {
			var fd int
			var failure error
			closed := raw.Read(func(listening uintptr) bool {
				fd, failure = acceptNow(int(listening))
				return !errors.Is(failure, unix.EAGAIN)
			})
			switch {
			case closed != nil:
				return
			case errors.Is(failure, unix.ECONNABORTED):
			case failure != nil:
				if !complained {
					slog.Error("cannot accept connections for now", "error", failure)
				}
				complained = true
				time.Sleep(10 * time.Millisecond)
			case s.admit(fd, l):
				if complained = false; l.address.Verify == "" {
					s.deal(arrival{fd: fd, listener: l})
				} else {
					s.acceptors.Go(func() { s.shakeHands(arrival{fd: fd, listener: l}) })
				}
			default:
				_ = unix.Close(fd)
			}
		}
	})
	return nil
}

func (s *Server) deal(a arrival) { s.engine.adopt(int(s.dealt.Add(1)%uint64(s.cfg.Threads)), a) }

func (s *Server) stopAccepting() {
	for _, socket := range s.accepting {
		_ = socket.Close()
	}
	s.acceptors.Wait()
}
