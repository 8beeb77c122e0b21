// Package records lets an event loop speak TLS. The loop moves the bytes, and package tls does the
// cryptography, on a connection that never waits.
//
// A handshake cannot be paused, so it runs on a goroutine, and with the socket.
package records

import (
	"crypto/tls"
	"errors"
	"io"
	"net"

	"nhcd/internal/buffer"
)

const (
	maxPlain = 16 << 10
	// maxOverhead is more than a header, padding and a tag of any cipher.
	maxOverhead = 96
	// maxOwnOutput is how much TLS may have to say for itself while its peer does not read.
	maxOwnOutput = 4 << 10
)

var errUnread = errors.New("the peer asks for new keys, and does not read the answers")

// A Stream is one side of a connection. It is used by one goroutine at a time.
type Stream struct {
	conn *tls.Conn
	wire wire
}

// Handshake reads nothing from a socket but the handshake. side is tls.Server or tls.Client.
func Handshake(socket io.ReadWriter, side func(net.Conn, *tls.Config) *tls.Conn, settings *tls.Config) (*Stream, error) {
	s := &Stream{wire: wire{socket: socket}}
	s.conn = side(&s.wire, settings)
	err := s.conn.Handshake() //nolint:noctx // the socket has the deadline
	s.wire.socket = nil
	return s, err
}

// DidResume reports whether the handshake has taken up an earlier session.
func (s *Stream) DidResume() bool { return s.conn.ConnectionState().DidResume }

// Decrypt takes what has arrived, and returns what the whole records among that hold, for buffer.Put.
// After the peer's goodbye, the error is io.EOF.
func (s *Stream) Decrypt(input []byte) (plain []byte, err error) {
	s.wire.input = input
	for plain = buffer.Get(len(input) + maxPlain); len(s.wire.input) > 0 && err == nil; {
		var n int
		plain = buffer.Grow(plain, maxPlain)
		n, err = s.conn.Read(plain[len(plain):cap(plain)])
		plain = plain[:len(plain)+n]
	}
	if s.wire.input = nil; len(s.wire.output) > maxOwnOutput {
		return plain, errUnread
	}
	if errors.Is(err, noInput{}) {
		err = nil
	}
	return plain, err
}

// Encrypt returns what is to be sent, for buffer.Put, or nil. TLS may have something of its own to
// send even if plain is empty. A stream that has failed sends no more, as Decrypt has said.
func (s *Stream) Encrypt(plain []byte) []byte {
	if len(plain) > 0 {
		s.wire.output = buffer.Grow(s.wire.output, len(plain)+(len(plain)/maxPlain+1)*maxOverhead)
		_, _ = s.conn.Write(plain)
	}
	output := s.wire.output
	s.wire.output = nil
	return output
}

// Goodbye returns what tells the peer that the stream has not been cut short.
func (s *Stream) Goodbye() []byte {
	_ = s.conn.CloseWrite() // if the stream has failed, its alert is in the output
	return s.Encrypt(nil)
}
