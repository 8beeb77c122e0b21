package ring

import (
	"errors"
	"fmt"
	"runtime"
	"time"

	"golang.org/x/sys/unix"
)

const (
	// A context has room for one batch of requests on sockets, which finish as they are submitted,
	// and for the reads of files that are in flight.
	maxBatch     = 128
	maxFileReads = 256
	// onSocket marks the tag of a request as its place in the batch.
	onSocket = 1 << 63
)

// A Batcher is a Queue of epoll and Linux AIO. A turn is three system calls, however many sockets it
// serves: to send to all, to ask which have input, and to read from those.
//
// Direct reads of files are asynchronous. Any read that would keep the thread waiting fails instead.
type Batcher struct {
	aio
	fileReads
	epoll, signal int // the second is an eventfd for the reads of files

	sockets  map[int32]*socket
	readable []*socket // that are to be received from
	input    []byte

	queued   []transfer
	requests []aioRequest // scratch
	done     []Completion
	returned []Completion // by the last turn

	events       [maxBatch]unix.EpollEvent
	timeout      unix.Timespec
	lacksTimeout bool // finer than a millisecond
}

// NewBatcher returns one, or an error if the system forbids or lacks what it needs.
func NewBatcher() (_ *Batcher, err error) {
	b := &Batcher{epoll: -1, signal: -1, sockets: map[int32]*socket{}}
	defer func() {
		if err != nil {
			err = errors.Join(err, b.Close())
		}
	}()
	b.fileReads.open()
	if err := b.aio.open(maxBatch + maxFileReads); err != nil {
		return nil, err
	}
	if b.epoll, err = unix.EpollCreate1(unix.EPOLL_CLOEXEC); err != nil {
		return nil, fmt.Errorf("epoll_create: %w", err)
	}
	if b.signal, err = unix.Eventfd(0, unix.EFD_CLOEXEC); err != nil {
		return nil, fmt.Errorf("eventfd: %w", err)
	}
	if b.input, err = unix.Mmap(-1, 0, inputSize, unix.PROT_READ|unix.PROT_WRITE, unix.MAP_PRIVATE|unix.MAP_ANON); err != nil {
		return nil, fmt.Errorf("mapping buffers: %w", err)
	}
	if err := b.Add(b.signal); err != nil {
		return nil, err
	}
	return b, b.checkSockets()
}

// checkSockets finds out a sandbox whose AIO does not try a socket at once.
func (b *Batcher) checkSockets() error {
	pair, err := unix.Socketpair(unix.AF_UNIX, unix.SOCK_STREAM|unix.SOCK_NONBLOCK|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return fmt.Errorf("socketpair: %w", err)
	}
	defer unix.Close(pair[0])
	defer unix.Close(pair[1])
	_, refusal := b.submit([]aioRequest{{opcode: aioRead, fd: uint32(pair[0]), address: addressOf(&b.input[0]), length: 1}})
	for event := range b.finished {
		if refusal == 0 && event.result == -int64(unix.EAGAIN) {
			return nil
		}
	}
	return errors.New("this kernel's AIO does not serve sockets")
}

// Close implements Queue. It does not wait for reads of files, which may have hung.
func (b *Batcher) Close() (err error) {
	if b.isIdle() {
		err = b.close()
	} else {
		go func() {
			_ = b.close() // there is no one left to tell
			runtime.KeepAlive(b)
		}()
	}
	for _, fd := range []int{b.epoll, b.signal} {
		if fd >= 0 {
			err = errors.Join(err, unix.Close(fd))
		}
	}
	if b.input != nil {
		err = errors.Join(err, unix.Munmap(b.input))
	}
	return err
}

// Turn implements Queue.
func (b *Batcher) Turn(timeout time.Duration) ([]Completion, error) {
	if b.flush(); len(b.done) > 0 || len(b.readable) > 0 {
		timeout = 0
	}
	n, err := b.await(timeout)
	if err != nil && !errors.Is(err, unix.EINTR) {
		return nil, fmt.Errorf("epoll_wait: %w", err)
	}
	for _, event := range b.events[:max(n, 0)] {
		b.notice(event)
	}
	b.queueReceives()
	b.flush()
	b.returned, b.done = b.done, b.returned[:0]
	return b.returned, nil
}

func (b *Batcher) await(timeout time.Duration) (int, error) {
	if timeout > 0 && !b.lacksTimeout {
		b.timeout = unix.NsecToTimespec(int64(timeout))
		n, err := awaitEvents(b.epoll, b.events[:], &b.timeout)
		if b.lacksTimeout = errors.Is(err, unix.ENOSYS) || errors.Is(err, unix.EPERM); !b.lacksTimeout {
			return n, err
		}
	}
	if timeout == Forever {
		return unix.EpollWait(b.epoll, b.events[:], -1)
	}
	return unix.EpollWait(b.epoll, b.events[:], int((timeout + time.Millisecond - 1).Milliseconds()))
}

// flush submits what has been queued, and takes what has finished. Files go first, as their
// devices can work meanwhile.
func (b *Batcher) flush() {
	for start := 0; ; start += maxBatch {
		b.requests = b.start(b.requests[:0], b.signal)
		for i := start; i < min(start+maxBatch, len(b.queued)); i++ {
			t := &b.queued[i]
			b.requests = append(b.requests, aioRequest{
				tag: onSocket | uint64(i), opcode: t.opcode, fd: uint32(t.fd), address: addressOf(&t.data[0]), length: uint64(len(t.data)),
			})
		}
		for rest := b.requests; len(rest) > 0; {
			taken, refusal := b.submit(rest)
			if refusal != 0 {
				b.finish(aioEvent{tag: rest[0].tag, result: -int64(refusal)})
			}
			rest = rest[max(taken, 1):]
		}
		for event := range b.finished {
			b.finish(event)
		}
		if start+maxBatch >= len(b.queued) {
			break
		}
	}
	clear(b.queued)
	b.queued = b.queued[:0]
}

func (b *Batcher) finish(event aioEvent) {
	if event.tag&onSocket == 0 {
		b.complete(b.end(event.tag), int32(event.result), 0)
	} else if t := &b.queued[event.tag&^onSocket]; t.opcode == aioRead {
		b.received(t, int32(event.result))
	} else {
		b.sent(t, int32(event.result))
	}
}

func (b *Batcher) complete(tag uint64, result int32, flags uint32) {
	b.done = append(b.done, Completion{tag, result, flags})
}
