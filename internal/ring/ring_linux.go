package ring

import (
	"errors"
	"fmt"
	"sync/atomic"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"
)

const (
	submissionEntries = 1024
	completionEntries = 4096 // the kernel keeps any more on a list
)

// A Ring belongs to the OS thread that made it, so its goroutine must be locked to
// that thread.
type Ring struct {
	fd       int
	mappings [][]byte

	submissions    []submission
	sqHead, sqTail *atomic.Uint32
	queued         uint32       // the tail, with what the kernel has not been shown
	overflow       []submission // what did not fit the queue

	completions    []Completion
	cqHead, cqTail *atomic.Uint32
	done           []Completion

	buffers receiveBuffers

	// Fields, so that their addresses are on the heap and do not move.
	wait    waitArgument
	timeout unix.Timespec
}

// New returns a ring, or an error if the kernel is too old or forbids it.
func New() (*Ring, error) {
	params := setupParams{
		completions: completionEntries,
		flags:       setupCQSize | setupSubmitAll | setupSingleIssuer | setupDeferTaskrun,
	}
	fd, _, errno := unix.Syscall(unix.SYS_IO_URING_SETUP, submissionEntries, uintptr(unsafe.Pointer(&params)), 0)
	if errno != 0 {
		return nil, fmt.Errorf("io_uring_setup: %w", errno)
	}
	r := &Ring{fd: int(fd)}
	err := r.mapQueues(&params)
	if err == nil {
		err = r.provideBuffers()
	}
	if err != nil {
		return nil, errors.Join(err, r.Close())
	}
	return r, nil
}

func (r *Ring) mapQueues(p *setupParams) error {
	size := max(p.sq.array+4*p.submissions, p.cq.entries+p.completions*uint32(unsafe.Sizeof(Completion{})))
	rings, err := r.mmap(r.fd, offsetRings, int(size), unix.MAP_SHARED)
	if err != nil {
		return err
	}
	submissions, err := r.mmap(r.fd, offsetSubmissions, int(p.submissions)*int(unsafe.Sizeof(submission{})), unix.MAP_SHARED)
	if err != nil {
		return err
	}
	r.submissions = unsafe.Slice(at[submission](submissions, 0), p.submissions)
	r.completions = unsafe.Slice(at[Completion](rings, p.cq.entries), p.completions)
	r.sqHead, r.sqTail = at[atomic.Uint32](rings, p.sq.head), at[atomic.Uint32](rings, p.sq.tail)
	r.cqHead, r.cqTail = at[atomic.Uint32](rings, p.cq.head), at[atomic.Uint32](rings, p.cq.tail)
	order := unsafe.Slice(at[uint32](rings, p.sq.array), p.submissions)
	for i := range order {
		order[i] = uint32(i)
	}
	return nil
}

func (r *Ring) mmap(fd int, offset int64, size, flags int) ([]byte, error) {
	mapping, err := unix.Mmap(fd, offset, size, unix.PROT_READ|unix.PROT_WRITE, flags)
	if err != nil {
		return nil, fmt.Errorf("mapping an io_uring: %w", err)
	}
	r.mappings = append(r.mappings, mapping)
	return mapping, nil
}

func at[T any](mapping []byte, offset uint32) *T { return (*T)(unsafe.Pointer(&mapping[offset])) }

func addressOf[T any](p *T) uint64 { return uint64(uintptr(unsafe.Pointer(p))) }

// Close implements Queue.
func (r *Ring) Close() error {
	err := unix.Close(r.fd)
	for _, mapping := range r.mappings {
		err = errors.Join(err, unix.Munmap(mapping))
	}
	return err
}

// Add implements Queue.
func (*Ring) Add(int) error { return nil }

// Remove implements Queue.
func (*Ring) Remove(int) {}

// Receive implements Queue.
func (r *Ring) Receive(fd int, tag uint64) {
	r.queue(submission{opcode: opRecv, flags: submitSelectBuffer, priority: recvMultishot, fd: int32(fd), tag: tag})
}

// ReceiveOnce implements Queue.
func (r *Ring) ReceiveOnce(fd, most int, tag uint64) {
	r.queue(submission{opcode: opRecv, flags: submitSelectBuffer, priority: recvPollFirst, fd: int32(fd), length: uint32(most), tag: tag})
}

// Poll implements Queue.
func (r *Ring) Poll(fd int, tag uint64) {
	r.queue(submission{opcode: opPoll, fd: int32(fd), opFlags: unix.POLLIN, tag: tag})
}

// Send implements Queue.
func (r *Ring) Send(fd int, data []byte, tag uint64) {
	r.queue(submission{
		opcode: opSend, fd: int32(fd), address: addressOf(&data[0]), length: uint32(len(data)),
		opFlags: unix.MSG_NOSIGNAL, tag: tag,
	})
}

// Read implements Queue.
func (r *Ring) Read(fd int, buf []byte, offset int64, tag uint64) {
	r.queue(submission{
		opcode: opRead, fd: int32(fd), address: addressOf(&buf[0]), length: uint32(len(buf)),
		offset: uint64(offset), tag: tag,
	})
}

// Cancel implements Queue.
func (r *Ring) Cancel(_ int, tag uint64) {
	r.queue(submission{opcode: opCancel, flags: submitSkipSuccess, fd: -1, address: tag})
}

func (r *Ring) queue(s submission) {
	if len(r.overflow) > 0 || !r.push(s) {
		r.overflow = append(r.overflow, s)
	}
}

func (r *Ring) push(s submission) bool {
	size := uint32(len(r.submissions))
	if r.queued-r.sqHead.Load() == size {
		return false
	}
	r.submissions[r.queued&(size-1)] = s
	r.queued++
	return true
}

// Turn implements Queue, in one system call.
func (r *Ring) Turn(timeout time.Duration) ([]Completion, error) {
	pushed, completions := 0, 1
	for pushed < len(r.overflow) && r.push(r.overflow[pushed]) {
		pushed++
	}
	if r.overflow = r.overflow[:copy(r.overflow, r.overflow[pushed:])]; len(r.overflow) > 0 || timeout == 0 {
		completions = 0
	}
	r.sqTail.Store(r.queued)
	r.buffers.publish()

	r.wait.timeout = 0
	if timeout != Forever {
		r.timeout = unix.NsecToTimespec(int64(timeout))
		r.wait.timeout = addressOf(&r.timeout)
	}
	_, _, errno := unix.Syscall6(unix.SYS_IO_URING_ENTER, uintptr(r.fd), uintptr(r.queued-r.sqHead.Load()), uintptr(completions),
		enterGetEvents|enterExtArg, uintptr(unsafe.Pointer(&r.wait)), unsafe.Sizeof(r.wait))
	switch errno {
	case 0, unix.ETIME, unix.EINTR, unix.EBUSY, unix.EAGAIN: // the next turn carries on
		return r.collect(), nil
	default:
		return nil, fmt.Errorf("io_uring_enter: %w", errno)
	}
}

func (r *Ring) collect() []Completion {
	head, tail := r.cqHead.Load(), r.cqTail.Load()
	for r.done = r.done[:0]; head != tail; head++ {
		r.done = append(r.done, r.completions[head&uint32(len(r.completions)-1)])
	}
	r.cqHead.Store(head)
	return r.done
}
