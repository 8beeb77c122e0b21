package server

import (
	"errors"
	"io"
	"slices"

	"nhcd/internal/buffer"
)

// Whichever engine moves a connection's bytes, they pass through here, and through TLS if it has that.

// receive gives the session what has arrived. It returns false if the connection must end at once.
func (c *connection) receive(input []byte) bool {
	c.endWait()
	var err error
	if c.tls != nil {
		input, err = c.tls.Decrypt(input)
		defer buffer.Put(input)
	}
	if len(input) > 0 {
		c.traffic.bytesRead.Add(uint64(len(input)))
		c.session.Receive(input)
	}
	if errors.Is(err, io.EOF) {
		c.session.EndInput()
		return true
	}
	return err == nil
}

// nextOutput is the session's Output, ready for the socket.
func (c *connection) nextOutput() []byte {
	output := c.session.Output()
	if len(output) > 0 {
		c.traffic.bytesWritten.Add(uint64(len(output)))
	}
	if c.tls == nil {
		return output
	}
	defer buffer.Put(output)
	return c.tls.Encrypt(output)
}

// IsFree implements protocol.Outlet.
func (c *connection) IsFree() bool { return c.output == nil }

// SendNow implements protocol.Outlet. After an error, the engine's send of the rest fails too.
func (c *connection) SendNow(parts [][]byte) (sent int) {
	for some := range slices.Chunk(parts, maxParts) {
		n, isWhole := writePartsNow(c.fd, some)
		if sent += n; !isWhole {
			break
		}
	}
	c.traffic.bytesWritten.Add(uint64(sent))
	return sent
}

// maxParts is IOV_MAX.
const maxParts = 1024

// sayGoodbye is for a socket that has nothing else on its way, and is about to be closed.
func (c *connection) sayGoodbye() {
	if c.tls != nil {
		goodbye := c.tls.Goodbye()
		_, _ = writeNow(c.fd, goodbye) // the client may have gone, or not be reading
		buffer.Put(goodbye)
	}
}
