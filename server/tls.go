package server

import (
	"context"
	"crypto/tls"
	"errors"
	"log/slog"
	"os"
	"time"

	"golang.org/x/sys/unix"

	"nhcd/internal/records"
)

// shakeHands keeps an admitted socket off the loops until it can carry requests.
func (s *Server) shakeHands(a arrival) {
	var err error
	if a.fd, a.tls, err = s.handshake(a); err != nil {
		if s.connections.count.Add(-1); errors.Is(err, os.ErrDeadlineExceeded) {
			s.service.CountIdleKick()
		}
		s.handshakeErrors.Add(1)
		slog.Debug("TLS handshake failed", "error", err)
		return
	}
	if !a.tls.DidResume() {
		s.newTLSSessions.Add(1)
	}
	s.deal(a)
}

// handshake closes the arrival's descriptor, and returns one that Go's poller does not know.
func (s *Server) handshake(a arrival) (fd int, stream *records.Stream, err error) {
	_ = unix.SetNonblock(a.fd, true) // fails only for a bad descriptor
	socket := os.NewFile(uintptr(a.fd), "socket")
	defer socket.Close()
	defer context.AfterFunc(s.closing, func() { _ = socket.Close() })()
	s.handshakes.Store(socket, s.clock.Unix())
	defer s.handshakes.Delete(socket)

	s.handshaking <- struct{}{}
	stream, err = records.Handshake(politeSocket{socket, s.handshaking}, tls.Server, s.certificates.Config(a.listener.address.Verify))
	if <-s.handshaking; err != nil {
		return 0, nil, err
	}
	err = withDescriptor(socket, func(original int) (err error) {
		if fd, err = unix.FcntlInt(uintptr(original), unix.F_DUPFD_CLOEXEC, 0); err != nil {
			return err
		}
		if err := unix.SetNonblock(fd, false); err != nil {
			return errors.Join(err, unix.Close(fd))
		}
		return nil
	})
	return fd, stream, err
}

// endIdleHandshakes is for the patrol.
func (s *Server) endIdleHandshakes(now uint32) {
	for key, value := range s.handshakes.Range {
		socket, _ := key.(*os.File)
		if started, _ := value.(uint32); time.Duration(int32(now-started)-1)*time.Second >= s.cfg.IdleTimeout {
			_ = socket.SetDeadline(time.Unix(1, 0)) // fails only once it is closed
		}
	}
}

// A politeSocket gives up its handshake's place among those that may compute, while it waits for the
// peer. So a storm of them takes few of the CPUs, and a silent client holds up no other.
type politeSocket struct {
	file   *os.File
	places chan struct{}
}

func (s politeSocket) Read(p []byte) (int, error)  { return s.await(s.file.Read, p) }
func (s politeSocket) Write(p []byte) (int, error) { return s.await(s.file.Write, p) }

func (s politeSocket) await(transfer func([]byte) (int, error), p []byte) (int, error) {
	<-s.places
	defer func() { s.places <- struct{}{} }()
	return transfer(p)
}
