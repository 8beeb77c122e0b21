package ring

import (
	"fmt"
	"sync/atomic"
	"unsafe"

	"golang.org/x/sys/unix"

	"nhcd/internal/kernel"
)

// A bufferLayout is how the memory for input is divided.
type bufferLayout struct {
	count, size uint32
	flags       uint16
}

var (
	// A receive takes only as much of a buffer as it fills. A few then serve any number of
	// sockets, and small requests share cache lines. But only the order of the completions tells
	// whose bytes are where.
	packedBuffers = bufferLayout{8, 64 << 10, bufferIncremental}
	// The odd size keeps the buffers' first lines out of one cache set.
	wholeBuffers = bufferLayout{512, 4<<10 + 64, 0}
)

// receiveBuffers are shared by all sockets of a ring: the kernel takes one when
// data arrives, so an idle connection has none. When they run out a Receive ends
// with ENOBUFS, and should be started again.
type receiveBuffers struct {
	bufferLayout
	memory  []byte
	entries []bufferEntry
	filled  []uint32 // of each buffer
	tail    uint16
}

func (r *Ring) provideBuffers() error {
	// Before this (commit 687b2bae0eff), the last completion of one receive could be overtaken by another's.
	if kernel.Running().AtLeast(6, 15) {
		return r.provide(packedBuffers)
	}
	return r.provide(wholeBuffers)
}

func (r *Ring) provide(layout bufferLayout) error {
	const anonymous = unix.MAP_PRIVATE | unix.MAP_ANON
	r.buffers = receiveBuffers{bufferLayout: layout, filled: make([]uint32, layout.count)}
	b := &r.buffers
	entries, err := r.mmap(-1, 0, int(b.count)*int(unsafe.Sizeof(bufferEntry{})), anonymous)
	if err != nil {
		return err
	}
	if b.memory, err = r.mmap(-1, 0, int(b.count*b.size), anonymous); err != nil {
		return err
	}
	b.entries = unsafe.Slice(at[bufferEntry](entries, 0), b.count)
	for id := range b.count {
		b.add(id)
	}
	registration := bufferRegistration{address: addressOf(&entries[0]), entries: b.count, flags: b.flags}
	if _, _, errno := unix.Syscall6(unix.SYS_IO_URING_REGISTER, uintptr(r.fd), registerBufferRing,
		uintptr(unsafe.Pointer(&registration)), 1, 0, 0); errno != 0 {
		return fmt.Errorf("registering io_uring buffers: %w", errno)
	}
	return nil
}

func (b *receiveBuffers) add(id uint32) {
	entry := &b.entries[uint32(b.tail)&(b.count-1)]
	entry.address, entry.length = addressOf(&b.memory[id*b.size]), b.size
	entry.idAndTail = entry.idAndTail&^0xffff | id
	b.filled[id] = 0
	b.tail++
}

func (b *receiveBuffers) publish() {
	shared := &b.entries[0].idAndTail
	atomic.StoreUint32(shared, *shared&0xffff|uint32(b.tail)<<16)
}

// Received implements Queue. It also recycles the buffer.
func (r *Ring) Received(c Completion) []byte {
	if c.flags&completionHasBuffer == 0 {
		return nil
	}
	b, id, size := &r.buffers, c.flags>>completionBufferShift, uint32(max(0, c.result))
	data := b.memory[id*b.size+b.filled[id]:][:size]
	if b.filled[id] += size; c.flags&completionBufferMore == 0 {
		b.add(id)
	}
	return data
}
