package load

import (
	"errors"
	"time"

	"golang.org/x/sys/unix"

	"nhcd/internal/ring"
)

// sendTag marks the completions of sends. The rest of a tag is the connection.
const sendTag = 1 << 32

type ringTransport struct {
	sockets
	ring     *ring.Ring
	conns    []ringConn
	inFlight int
}

type ringConn struct {
	fd              int
	sending, queued []byte
	sent            int // of sending
}

func newRingTransport(all sockets) (transport, bool) {
	r, err := ring.New()
	if err != nil {
		return nil, false
	}
	t := &ringTransport{sockets: all, ring: r, inFlight: len(all)}
	for n, socket := range all {
		t.conns = append(t.conns, ringConn{fd: int(socket.Fd())})
		r.Receive(t.conns[n].fd, uint64(n))
	}
	return t, true
}

func (t *ringTransport) send(n int, data []byte) (spare []byte) {
	c := &t.conns[n]
	if spare = enqueue(&c.queued, data); len(c.sending) == 0 {
		t.startSend(n)
	}
	return spare
}

func (t *ringTransport) startSend(n int) {
	c := &t.conns[n]
	if len(c.sending) == 0 {
		c.sending, c.queued = c.queued, c.sending
	}
	if len(c.sending) > 0 {
		t.ring.Send(c.fd, c.sending[c.sent:], sendTag|uint64(n))
		t.inFlight++
	}
}

func (t *ringTransport) turn(timeout time.Duration, receive func(int, []byte) error) error {
	completions, err := t.ring.Turn(timeout)
	if err != nil {
		return err
	}
	t.countEnded(completions)
	for _, completion := range completions {
		if err := t.complete(completion, receive); err != nil {
			return err
		}
	}
	return nil
}

func (t *ringTransport) complete(completion ring.Completion, receive func(int, []byte) error) error {
	n := int(completion.Tag &^ sendTag)
	c := &t.conns[n]
	size, err := completion.Result()
	switch {
	case err != nil && !errors.Is(err, unix.ENOBUFS):
		return err
	case completion.Tag&sendTag != 0:
		if c.sent += size; c.sent == len(c.sending) {
			c.sending, c.sent = c.sending[:0], 0
		}
		t.startSend(n)
		return nil
	case err == nil && size == 0:
		return errClosed
	}
	if !completion.More() {
		t.ring.Receive(c.fd, uint64(n))
		t.inFlight++
	}
	if size == 0 {
		return nil
	}
	return receive(n, t.ring.Received(completion))
}

// close waits for the kernel to let go of the buffers.
func (t *ringTransport) close() error {
	for _, c := range t.conns {
		_ = unix.Shutdown(c.fd, unix.SHUT_RDWR) // fails if the server has closed it
	}
	var err error
	for t.inFlight > 0 && err == nil {
		var completions []ring.Completion
		completions, err = t.ring.Turn(ring.Forever)
		t.countEnded(completions)
	}
	return errors.Join(err, t.ring.Close(), t.sockets.close())
}

func (t *ringTransport) countEnded(completions []ring.Completion) {
	for _, completion := range completions {
		if !completion.More() {
			t.inFlight--
		}
	}
}
