package server

import (
	"context"
	"crypto/tls"
	"errors"
	"io"
	"log/slog"
	"net"
	"os"
	"slices"
	"time"

	"nhcd/internal/buffer"
)

// serveTLS gives each of a listener's connections a goroutine, as crypto/tls wants.
func (s *Server) serveTLS(l *listener, loops []*sharedLoop) {
	socket := l.socket
	s.running.Go(func() {
		for dealt := 0; ; dealt++ {
			raw, err := socket.Accept()
			if errors.Is(err, net.ErrClosed) {
				return
			}
			if err != nil {
				slog.Debug("cannot accept connections for now", "error", err)
				time.Sleep(10 * time.Millisecond)
				continue
			}
			a, admitted := arrival{listener: l}, false
			_ = withDescriptor(raw, func(fd int) error { // fails only for a closed socket
				a.fd, admitted = fd, s.admit(fd, l)
				return nil
			})
			if !admitted {
				_ = raw.Close()
				continue
			}
			c := &tlsConn{loop: loops[dealt%len(loops)], conn: tls.Server(raw, s.certificates.Config(l.address.Verify))}
			s.running.Go(func() { c.serve(a) })
		}
	})
}

// A tlsConn takes turns to read and to write, so it reads nothing while its client
// is owed a reply.
type tlsConn struct {
	*connection
	loop  *sharedLoop
	conn  *tls.Conn
	woken chan struct{}

	// Guarded by the loop's mutex.
	reading, writing, interrupted bool
}

func (c *tlsConn) serve(a arrival) {
	l, s := c.loop, c.loop.server
	c.woken, c.reading = make(chan struct{}, 1), true
	l.enter()
	c.connection = s.open(l.hub, a, c.wake)
	l.sessions++
	l.leave()

	release := context.AfterFunc(s.closing, func() { _ = c.conn.NetConn().Close() })
	defer release()
	if err := c.conn.HandshakeContext(context.Background()); err != nil {
		s.handshakeErrors.Add(1)
		slog.Debug("TLS handshake failed", "fd", c.fd, "error", err)
	} else {
		if !c.conn.ConnectionState().DidResume {
			s.newTLSSessions.Add(1)
		}
		c.converse()
	}
	_ = c.conn.Close()

	l.finish(c.session, c.woken)
	s.dismiss(c.connection)
	l.leave()
}

// wake is called with the loop's mutex held.
func (c *tlsConn) wake() {
	raise(c.woken)
	if c.writing && c.session.Evicted() {
		_ = c.conn.SetWriteDeadline(time.Unix(1, 0)) // as below
	}
	if c.reading && !c.interrupted {
		c.interrupted = true
		_ = c.conn.SetReadDeadline(time.Unix(1, 0)) // fails once the socket is closed, which interrupts too
	}
}

// converse returns when the session has finished, or the client has gone.
func (c *tlsConn) converse() {
	// A connection waits with a small buffer, and takes a large one while that is filled.
	const small, large = 1 << 10, 16 << 10
	var (
		input []byte
		err   error
	)
	defer func() { buffer.Put(input) }()
	for size := small; err == nil || errors.Is(err, io.EOF) || errors.Is(err, os.ErrDeadlineExceeded); {
		if size == large {
			c.loop.busy <- struct{}{}
		}
		output, finished, room := c.turn(input, errors.Is(err, io.EOF))
		buffer.Put(input)
		input, err = nil, nil
		if size == large {
			<-c.loop.busy
		}
		switch {
		case output != nil:
			if !c.write(output) {
				_ = c.conn.NetConn().Close() // or TLS would wait to say goodbye
				return
			}
		case finished:
			return
		case room > 0:
			size = min(size, room)
			input = buffer.Get(size)[:size]
			var n int
			n, err = c.conn.Read(input)
			c.loop.traffic.bytesRead.Add(uint64(n))
			if input, size = input[:n], small; n >= small {
				size = large
			}
		default:
			select {
			case <-c.woken:
			case <-c.loop.server.closing.Done():
				return
			}
		}
	}
}

func (c *tlsConn) write(output []byte) bool {
	defer buffer.Put(output)
	for piece := range slices.Chunk(output, 64<<10) {
		n, err := c.conn.Write(piece)
		if c.loop.traffic.bytesWritten.Add(uint64(n)); err != nil {
			return false
		}
		c.session.Sent(n)
	}
	return true
}

// turn also returns how much to read, which is nothing unless the session is idle.
func (c *tlsConn) turn(input []byte, ended bool) (output []byte, finished bool, room int) {
	c.loop.enter()
	defer c.loop.leave()
	if c.reading = false; c.interrupted {
		c.interrupted = false
		_ = c.conn.SetReadDeadline(time.Time{}) // as in wake
	}
	if c.session.StartTurn(); len(input) > 0 {
		c.session.Receive(input)
	}
	if ended {
		c.session.EndInput()
	}
	if output = c.session.Output(); c.session.Yielded() {
		raise(c.woken)
	}
	if output == nil && c.session.Idle() {
		room = c.session.InputRoom()
	}
	c.reading, c.writing = room > 0, output != nil
	return output, c.session.Finished(), room
}
