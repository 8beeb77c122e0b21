package ring

import (
	"time"

	"golang.org/x/sys/unix"
)

// A Queue is a Ring or a Batcher. Each operation has a tag below 2^63, which comes back with its completion.
type Queue interface {
	// Add comes before any operation on a socket or an eventfd, and Remove before it is closed.
	Add(fd int) error
	Remove(fd int)

	// Receive starts receiving from a socket. Each arrival is a completion with a buffer, until one
	// says that there is no More.
	Receive(fd int, tag uint64)
	// ReceiveOnce ends with its first completion, and leaves all but some bytes in the socket.
	ReceiveOnce(fd, most int, tag uint64)
	// Poll completes when a descriptor has input, or has been closed.
	Poll(fd int, tag uint64)
	// Cancel makes a Receive or a Poll complete soon. There may also be a completion with tag 0.
	Cancel(fd int, tag uint64)
	// Send sends some or all of data.
	Send(fd int, data []byte, tag uint64)
	// Read fills buf from an offset of a file. It may fail or fall short where a plain read would wait.
	Read(fd int, buf []byte, offset int64, tag uint64)

	// Turn submits what was queued, waits up to timeout for a completion, and returns all that there
	// are. They are valid until the next.
	Turn(timeout time.Duration) ([]Completion, error)
	// Received returns the data of a Receive's completion, which is valid as long. It must be called
	// once for each.
	Received(Completion) []byte
	// Close frees a queue that has no operation on a socket in flight.
	Close() error
}

// Forever is the timeout that never runs out.
const Forever time.Duration = -1

// Result returns the number of bytes that the operation moved, or its error.
func (c Completion) Result() (int, error) {
	if c.result < 0 {
		return 0, unix.Errno(-c.result)
	}
	return int(c.result), nil
}

// More reports whether a Receive is still running.
func (c Completion) More() bool { return c.flags&completionMore != 0 }
