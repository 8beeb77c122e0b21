package ring

import (
	"fmt"
	"slices"

	"golang.org/x/sys/unix"
)

const (
	// The receives of a turn share inputSize. Each is given four times what its socket last filled,
	// or half of what it left mostly empty.
	inputSize                 = 2 << 20
	leastReceive, mostReceive = 2 << 10, 128 << 10
	// A completion tells the place of its data in these units. One more keeps the buffers'
	// first lines out of one cache set.
	inputUnit = 64

	// Events are edges, so epoll does not look at each socket again after it has been served.
	inputEvents = unix.EPOLLIN | unix.EPOLLRDHUP | unix.EPOLLET
	endEvents   = unix.EPOLLRDHUP | unix.EPOLLHUP | unix.EPOLLERR
)

// A socket is what a Batcher knows of one.
type socket struct {
	fd            int32
	receive, poll uint64   // tags, or 0
	blocked       transfer // a send that waits for room, if it has data
	size          int      // of its next receive
	isOnce        bool     // that is its last
	isListed      bool     // as readable
	isEmpty       bool     // so an event will tell of more
	isEnding      bool     // so that no further event will tell of the end
}

// A transfer is a receive or a send that is about to be tried.
type transfer struct {
	opcode uint16
	fd     int32
	data   []byte
	tag    uint64
	// Of a receive:
	socket *socket
	at     int
}

// Add implements Queue.
func (b *Batcher) Add(fd int) error {
	s := &socket{fd: int32(fd), size: leastReceive}
	if err := unix.SetNonblock(fd, true); err != nil {
		return err
	}
	if err := unix.EpollCtl(b.epoll, unix.EPOLL_CTL_ADD, fd, &unix.EpollEvent{Events: inputEvents, Fd: s.fd}); err != nil {
		return fmt.Errorf("epoll_ctl: %w", err)
	}
	b.sockets[s.fd] = s
	return nil
}

// Remove implements Queue. To close the descriptor would not do, as a child process may have it for a moment.
func (b *Batcher) Remove(fd int) {
	_ = unix.EpollCtl(b.epoll, unix.EPOLL_CTL_DEL, fd, nil) // fails only for one that was not added
	delete(b.sockets, int32(fd))
}

// watch also has epoll report the state that the socket is in already.
func (b *Batcher) watch(s *socket) {
	event := unix.EpollEvent{Events: inputEvents, Fd: s.fd}
	if s.blocked.data != nil {
		event.Events |= unix.EPOLLOUT
	}
	_ = unix.EpollCtl(b.epoll, unix.EPOLL_CTL_MOD, int(s.fd), &event) // as in Remove
}

// Receive implements Queue.
func (b *Batcher) Receive(fd int, tag uint64) {
	s := b.sockets[int32(fd)]
	s.receive, s.isOnce = tag, false
	b.list(s)
}

// ReceiveOnce implements Queue.
func (b *Batcher) ReceiveOnce(fd, most int, tag uint64) {
	s := b.sockets[int32(fd)]
	if s.receive, s.isOnce, s.size = tag, true, most; !s.isEmpty {
		b.list(s)
	}
}

// Poll implements Queue.
func (b *Batcher) Poll(fd int, tag uint64) {
	s := b.sockets[int32(fd)]
	s.poll = tag
	b.watch(s)
}

// Cancel implements Queue.
func (b *Batcher) Cancel(fd int, tag uint64) {
	s := b.sockets[int32(fd)]
	for _, standing := range [...]*uint64{&s.receive, &s.poll} {
		if *standing == tag {
			*standing = 0
			b.complete(tag, -int32(unix.ECANCELED), 0)
		}
	}
}

// Send implements Queue.
func (b *Batcher) Send(fd int, data []byte, tag uint64) {
	b.queued = append(b.queued, transfer{opcode: aioWrite, fd: int32(fd), data: data, tag: tag})
}

// Received implements Queue.
func (b *Batcher) Received(c Completion) []byte {
	return b.input[c.flags>>completionBufferShift*inputUnit:][:max(0, c.result)]
}

func (b *Batcher) list(s *socket) {
	if !s.isListed {
		s.isListed, b.readable = true, append(b.readable, s)
	}
}

func (b *Batcher) notice(event unix.EpollEvent) {
	s := b.sockets[event.Fd]
	if s.isEnding = s.isEnding || event.Events&endEvents != 0; event.Events&(unix.EPOLLIN|endEvents) != 0 {
		if s.isEmpty = false; s.receive != 0 {
			b.list(s)
		} else if s.poll != 0 {
			b.complete(s.poll, 0, 0)
			s.poll = 0
		}
	}
	if s.blocked.data != nil && event.Events&(unix.EPOLLOUT|endEvents) != 0 {
		b.queued, s.blocked = append(b.queued, s.blocked), transfer{}
		b.watch(s)
	}
}

// queueReceives leaves the sockets that there is no room for to come first in the next turn.
func (b *Batcher) queueReceives() {
	var served, at int
	for ; served < len(b.readable) && at+b.readable[served].size <= inputSize; served++ {
		s := b.readable[served]
		if s.isListed = false; s.receive != 0 {
			b.queued = append(b.queued, transfer{opcode: aioRead, fd: s.fd, data: b.input[at:][:s.size], socket: s, at: at})
			at += s.size + inputUnit
		}
	}
	b.readable = slices.Delete(b.readable, 0, served)
}

func (b *Batcher) received(t *transfer, result int32) {
	s, n, place := t.socket, int(result), uint32(t.at/inputUnit)<<completionBufferShift
	switch s.isEmpty = n < s.size && !s.isEnding; {
	case result == -int32(unix.EAGAIN):
	case n <= 0 || s.isOnce:
		b.complete(s.receive, result, place)
		s.receive = 0
	default:
		if b.complete(s.receive, result, completionMore|place); !s.isEmpty {
			b.list(s)
		}
		if n == s.size {
			s.size = min(4*s.size, mostReceive)
		} else if n < s.size/8 {
			s.size = max(s.size/2, leastReceive)
		}
	}
}

func (b *Batcher) sent(t *transfer, result int32) {
	if result != -int32(unix.EAGAIN) {
		b.complete(t.tag, result, 0)
		return
	}
	s := b.sockets[t.fd]
	s.blocked = *t
	b.watch(s)
}
