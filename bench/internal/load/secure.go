package load

import (
	"time"

	"nhcd/internal/buffer"
	"nhcd/internal/records"
)

// A secureTransport speaks TLS over another.
type secureTransport struct {
	transport
	streams []*records.Stream
}

func (t *secureTransport) send(n int, data []byte) []byte {
	output := t.streams[n].Encrypt(data)
	defer buffer.Put(output)
	return t.transport.send(n, append(data[:0], output...))
}

func (t *secureTransport) turn(timeout time.Duration, receive func(int, []byte) error) error {
	return t.transport.turn(timeout, func(n int, data []byte) error {
		plain, err := t.streams[n].Decrypt(data)
		defer buffer.Put(plain)
		if err != nil || len(plain) == 0 {
			return err
		}
		return receive(n, plain)
	})
}
