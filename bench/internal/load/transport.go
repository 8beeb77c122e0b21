package load

import (
	"context"
	"crypto/tls"
	"errors"
	"net"
	"os"
	"syscall"
	"time"

	"golang.org/x/sys/unix"

	"nhcd/internal/launch"
	"nhcd/internal/records"
)

// A transport moves the bytes of numbered connections.
type transport interface {
	// send takes data, and returns an empty buffer for the next.
	send(n int, data []byte) []byte
	// turn sends what is queued, and waits up to timeout for something to receive.
	turn(timeout time.Duration, receive func(n int, data []byte) error) error
	close() error
}

var errClosed = errors.New("the server closed a connection")

type sockets []*os.File

func (s sockets) close() (err error) {
	for _, socket := range s {
		err = errors.Join(err, socket.Close())
	}
	return err
}

func dial(ctx context.Context, address string, connections int, isSecure bool) (transport, error) {
	var all sockets
	var streams []*records.Stream
	for range connections {
		conn, err := new(net.Dialer).DialContext(ctx, launch.Network(address), address)
		if err != nil {
			return nil, errors.Join(err, all.close())
		}
		socket, err := detach(conn)
		if err != nil {
			return nil, errors.Join(err, all.close())
		}
		if all = append(all, socket); isSecure {
			stream, err := records.Handshake(socket, tls.Client, &tls.Config{InsecureSkipVerify: true, DynamicRecordSizingDisabled: true})
			if streams = append(streams, stream); err != nil {
				return nil, errors.Join(err, all.close())
			}
		}
	}
	t, ok := newRingTransport(all)
	if !ok {
		t = newPollTransport(all)
	}
	if isSecure {
		t = &secureTransport{t, streams}
	}
	return t, nil
}

// detach takes a socket away from Go's poller, which would otherwise wake a thread
// for every reply.
func detach(conn net.Conn) (socket *os.File, err error) {
	defer conn.Close()
	exposed, _ := conn.(syscall.Conn)
	raw, err := exposed.SyscallConn()
	if err != nil {
		return nil, err
	}
	var fd int
	if failure := raw.Control(func(original uintptr) { fd, err = unix.FcntlInt(original, unix.F_DUPFD_CLOEXEC, 0) }); failure != nil || err != nil {
		return nil, errors.Join(failure, err)
	}
	if err := unix.SetNonblock(fd, false); err != nil {
		return nil, errors.Join(err, unix.Close(fd))
	}
	return os.NewFile(uintptr(fd), "socket"), nil
}

// pollTransport works everywhere, at two system calls a request.
type pollTransport struct {
	sockets
	fds    []unix.PollFd
	queued [][]byte
	input  []byte
}

func newPollTransport(all sockets) *pollTransport {
	t := &pollTransport{sockets: all, queued: make([][]byte, len(all)), input: make([]byte, 64<<10)}
	for _, socket := range all {
		t.fds = append(t.fds, unix.PollFd{Fd: int32(socket.Fd())})
		_ = unix.SetNonblock(int(socket.Fd()), true) // detach has just done the opposite
	}
	return t
}

func (t *pollTransport) send(n int, data []byte) []byte { return enqueue(&t.queued[n], data) }

// enqueue copies data only if the queue is not empty.
func enqueue(queue *[]byte, data []byte) (spare []byte) {
	if len(*queue) == 0 {
		*queue, data = data, *queue
	} else {
		*queue = append(*queue, data...)
	}
	return data[:0]
}

func (t *pollTransport) turn(timeout time.Duration, receive func(int, []byte) error) error {
	for n, queued := range t.queued {
		if len(queued) > 0 {
			sent, err := unix.Write(int(t.fds[n].Fd), queued)
			if isFatal(err) {
				return err
			}
			t.queued[n] = queued[:copy(queued, queued[max(0, sent):])]
		}
		if t.fds[n].Events = unix.POLLIN; len(t.queued[n]) > 0 {
			t.fds[n].Events |= unix.POLLOUT
		}
	}
	if _, err := unix.Poll(t.fds, int(timeout.Milliseconds())); isFatal(err) {
		return err
	}
	for n, fd := range t.fds {
		if fd.Revents&^unix.POLLOUT == 0 {
			continue
		}
		size, err := unix.Read(int(fd.Fd), t.input)
		if size > 0 {
			err = receive(n, t.input[:size])
		} else if err == nil {
			err = errClosed
		}
		if isFatal(err) {
			return err
		}
	}
	return nil
}

func isFatal(err error) bool {
	return err != nil && !errors.Is(err, unix.EAGAIN) && !errors.Is(err, unix.EINTR)
}
