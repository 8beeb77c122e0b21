package ring

import (
	"errors"
	"fmt"
	"sync/atomic"
	"unsafe"

	"golang.org/x/sys/unix"
)

// The kernel's interface, from linux/aio_abi.h and fs/aio.c.
const (
	aioRead, aioWrite = 0, 1
	aioSignals        = 1 << 0 // an eventfd
	aioMagic          = 0xa10a10a1
)

type aioRequest struct {
	tag      uint64
	_        uint32
	ioFlags  uint32
	opcode   uint16
	_        int16
	fd       uint32
	address  uint64
	length   uint64
	offset   int64
	_        uint64
	flags    uint32
	signalFD uint32
}

type aioEvent struct {
	tag, _    uint64
	result, _ int64
}

// An aioHeader precedes the events of a context, which the kernel maps into the process.
type aioHeader struct {
	_, events              uint32
	head, tail             atomic.Uint32
	magic, _, incompatible uint32
	length                 uint32
}

// An aio is a context of Linux AIO.
type aio struct {
	header   *aioHeader // its address is its name
	events   []aioEvent
	pointers []*aioRequest // scratch
}

func (a *aio) open(requests int) error {
	if _, _, errno := unix.Syscall(unix.SYS_IO_SETUP, uintptr(requests), uintptr(unsafe.Pointer(&a.header)), 0); errno == unix.EAGAIN {
		return errors.New("io_setup: fs.aio-max-nr is too low")
	} else if errno != 0 {
		return fmt.Errorf("io_setup: %w", errno)
	}
	if a.header.magic != aioMagic || a.header.incompatible != 0 || a.header.events < uint32(requests) {
		return errors.New("this kernel's AIO has no ring of events")
	}
	a.events = unsafe.Slice((*aioEvent)(unsafe.Add(unsafe.Pointer(a.header), a.header.length)), a.header.events)
	return nil
}

// close waits for the reads that are in flight.
func (a *aio) close() error {
	if a.header == nil {
		return nil
	}
	if _, _, errno := unix.Syscall(unix.SYS_IO_DESTROY, uintptr(unsafe.Pointer(a.header)), 0, 0); errno != 0 {
		return fmt.Errorf("io_destroy: %w", errno)
	}
	return nil
}

// submit returns how many requests the kernel has taken, or else why it has refused the first.
func (a *aio) submit(requests []aioRequest) (taken int, refusal unix.Errno) {
	a.pointers = a.pointers[:0]
	for i := range requests {
		a.pointers = append(a.pointers, &requests[i])
	}
	n, _, errno := unix.Syscall(unix.SYS_IO_SUBMIT, uintptr(unsafe.Pointer(a.header)), uintptr(len(requests)), uintptr(unsafe.Pointer(&a.pointers[0])))
	if errno != 0 {
		return 0, errno
	}
	return int(n), 0
}

// finished iterates over the new events, with no system call.
func (a *aio) finished(yield func(aioEvent) bool) {
	head, tail := a.header.head.Load(), a.header.tail.Load()
	for more := true; more && head != tail; head = (head + 1) % uint32(len(a.events)) {
		more = yield(a.events[head])
	}
	a.header.head.Store(head)
}

// awaitEvents is epoll_wait with a timeout that is finer than a millisecond.
func awaitEvents(epoll int, events []unix.EpollEvent, timeout *unix.Timespec) (int, error) {
	n, _, errno := unix.Syscall6(unix.SYS_EPOLL_PWAIT2, uintptr(epoll), uintptr(unsafe.Pointer(&events[0])), uintptr(len(events)),
		uintptr(unsafe.Pointer(timeout)), 0, 0)
	if errno != 0 {
		return 0, errno
	}
	return int(n), nil
}
