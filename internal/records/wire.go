package records

import (
	"encoding/binary"
	"io"
	"net"
	"time"

	"nhcd/internal/buffer"
)

// A record starts with its type, a version, and the length of the rest.
const headerSize, lengthAt = 5, 3

// A wire is what package tls takes for the network. No read goes past the end of a record, so tls never
// holds one that it has not been asked for.
type wire struct {
	socket        io.ReadWriter // during the handshake
	input, output []byte        // after it

	header       [headerSize]byte
	filled, left int // of the header, and of the rest
}

// noInput is temporary, which is the only kind of error that a tls.Conn goes on after.
type noInput struct{}

func (noInput) Error() string   { return "no input for now" }
func (noInput) Timeout() bool   { return true }
func (noInput) Temporary() bool { return true }

func (w *wire) Read(p []byte) (n int, err error) {
	if w.left == 0 {
		n, err = w.take(p[:min(len(p), headerSize-w.filled)])
		if w.filled += copy(w.header[w.filled:], p[:n]); w.filled == headerSize {
			w.filled, w.left = 0, int(binary.BigEndian.Uint16(w.header[lengthAt:]))
		}
		if w.left == 0 || len(w.input) == 0 { // else the rest is at hand, and each call costs tls an allocation
			return n, err
		}
	}
	rest, err := w.take(p[n:min(len(p), n+w.left)])
	w.left -= rest
	return n + rest, err
}

func (w *wire) take(p []byte) (int, error) {
	if w.socket != nil {
		return w.socket.Read(p)
	}
	if len(w.input) == 0 {
		return 0, noInput{}
	}
	n := copy(p, w.input)
	w.input = w.input[n:]
	return n, nil
}

func (w *wire) Write(p []byte) (int, error) {
	if w.socket != nil {
		return w.socket.Write(p)
	}
	w.output = buffer.Append(w.output, p)
	return len(p), nil
}

func (*wire) Close() error                     { return nil }
func (*wire) LocalAddr() net.Addr              { return new(net.TCPAddr) }
func (*wire) RemoteAddr() net.Addr             { return new(net.TCPAddr) }
func (*wire) SetDeadline(time.Time) error      { return nil }
func (*wire) SetReadDeadline(time.Time) error  { return nil }
func (*wire) SetWriteDeadline(time.Time) error { return nil }
