package ring

import (
	"fmt"
	"sync/atomic"
	"unsafe"

	"golang.org/x/sys/unix"
)

const (
	bufferCount = 256
	// The odd size keeps the buffers' first lines out of one cache set.
	bufferSize = 16<<10 + 64
)

// receiveBuffers are shared by all sockets of a ring: the kernel takes one when
// data arrives, so an idle connection has none. When they run out a Receive ends
// with ENOBUFS, and should be started again.
type receiveBuffers struct {
	memory  []byte
	entries []bufferEntry
	tail    uint16
}

func (r *Ring) provideBuffers() error {
	const anonymous = unix.MAP_PRIVATE | unix.MAP_ANON
	b := &r.buffers
	entries, err := r.mmap(-1, 0, bufferCount*int(unsafe.Sizeof(bufferEntry{})), anonymous)
	if err != nil {
		return err
	}
	if b.memory, err = r.mmap(-1, 0, bufferCount*bufferSize, anonymous); err != nil {
		return err
	}
	b.entries = unsafe.Slice(at[bufferEntry](entries, 0), bufferCount)
	for id := range uint32(bufferCount) {
		b.add(id)
	}
	registration := bufferRegistration{address: addressOf(&entries[0]), entries: bufferCount}
	if _, _, errno := unix.Syscall6(unix.SYS_IO_URING_REGISTER, uintptr(r.fd), registerBufferRing,
		uintptr(unsafe.Pointer(&registration)), 1, 0, 0); errno != 0 {
		return fmt.Errorf("registering io_uring buffers: %w", errno)
	}
	return nil
}

func (b *receiveBuffers) add(id uint32) {
	entry := &b.entries[b.tail%bufferCount]
	entry.address, entry.length = addressOf(&b.memory[id*bufferSize]), bufferSize
	entry.idAndTail = entry.idAndTail&^0xffff | id
	b.tail++
}

func (b *receiveBuffers) publish() {
	shared := &b.entries[0].idAndTail
	atomic.StoreUint32(shared, *shared&0xffff|uint32(b.tail)<<16)
}

// Received returns the data of a Receive's completion, which is valid until the
// next Turn. It must be called once for each, as it also recycles the buffer.
func (r *Ring) Received(c Completion) []byte {
	if c.flags&completionHasBuffer == 0 {
		return nil
	}
	id := c.flags >> completionBufferShift
	r.buffers.add(id)
	return r.buffers.memory[id*bufferSize:][:max(0, c.result)]
}
