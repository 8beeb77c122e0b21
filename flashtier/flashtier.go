// Package flashtier is the device of a flash tier: a file or block device that is
// written a whole segment at a time, and read a record at a time. Package nhc
// keeps a segment log on it.
//
// A segment fills in a write buffer, and one goroutine writes it out. Until then
// reads are served from the buffer. Other reads are deferred to the caller, whose
// event loop batches them.
//
// A buffer's lock is the innermost of all, and is never held across I/O.
package flashtier

import (
	"errors"
	"fmt"
	"log/slog"
	"sync"
	"sync/atomic"

	"nhcd/internal/arena"
	"nhcd/internal/tier"
	"nhcd/internal/tierfile"
)

const (
	// One buffer fills while the other is written.
	writeBuffers = 2
	blockSize    = 4096
	sectorSize   = 512
	noSegment    = -1
)

type device struct {
	file      *tierfile.File
	fd        int
	geometry  tier.Geometry
	alignment int // 1 if I/O is buffered

	memory  *arena.Arena
	buffers [writeBuffers]writeBuffer
	filling *writeBuffer // belongs to whoever calls Write
	empty   chan *writeBuffer
	full    chan *writeBuffer
	writer  sync.WaitGroup

	lostWrites atomic.Uint64
	failing    atomic.Bool
}

type writeBuffer struct {
	data []byte
	used int

	mu    sync.RWMutex // held by readers to keep the buffer on its segment
	start atomic.Int64 // the segment's offset, or noSegment; written under mu
}

func (b *writeBuffer) assign(start int64) {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.start.Store(start)
}

// Open formats a flash tier. With direct set it bypasses the page cache, if the
// file system can.
func Open(spec tierfile.Spec, direct bool) (tier.Device, error) {
	file, err := tierfile.Open(spec)
	if err != nil {
		return nil, err
	}
	d := &device{
		file: file, fd: int(file.Fd()), alignment: 1,
		empty: make(chan *writeBuffer, writeBuffers),
		full:  make(chan *writeBuffer, writeBuffers),
	}
	if err := d.prepare(spec, direct); err != nil {
		_ = file.Close()
		return nil, err
	}
	d.writer.Go(d.writeSegments)
	return d, nil
}

func (d *device) prepare(spec tierfile.Spec, direct bool) (err error) {
	if d.file.DAXAlignment > 0 {
		return fmt.Errorf("%s is a devdax device; use kind: pmem", spec.Path)
	}
	if d.geometry, err = d.file.Format(d.file, spec); err != nil {
		return err
	}
	size := d.geometry.SegmentSize
	if d.memory, err = arena.New(writeBuffers * size); err != nil {
		return err
	}
	for i := range d.buffers {
		b := &d.buffers[i]
		b.data = d.memory.Bytes[i*size:][:size]
		b.start.Store(noSegment)
		d.empty <- b
	}
	if direct {
		d.tryDirectIO()
	}
	return nil
}

// tryDirectIO finds the smallest direct read that works, by trying.
func (d *device) tryDirectIO() {
	if setDirectIO(d.fd, true) != nil {
		return
	}
	for _, size := range []int{sectorSize, blockSize} {
		// The superblock has been written, so this is not a hole that any
		// alignment could read.
		probe := tier.Read{File: d.fd, Offset: int64(size), Buf: d.memory.Bytes[:size]}
		if probe.Perform(); probe.Err == nil {
			d.alignment = size
			return
		}
	}
	_ = setDirectIO(d.fd, false) // undoes what has just succeeded
}

func (d *device) Geometry() tier.Geometry { return d.geometry }
func (d *device) Alignment() int          { return d.alignment }
func (d *device) Health() (uint64, bool)  { return d.lostWrites.Load(), d.failing.Load() }

func (d *device) String() string {
	if d.alignment > 1 {
		return "direct I/O"
	}
	return "buffered I/O"
}

func (d *device) Write(offset int64, p []byte) error {
	if d.filling == nil {
		if d.holds(offset) {
			return tier.ErrBusy // the segment's last life is still on its way out
		}
		select {
		case d.filling = <-d.empty:
			d.filling.used = 0
			d.filling.assign(offset)
		default:
			return tier.ErrBusy
		}
	}
	d.filling.used += copy(d.filling.data[d.filling.used:], p)
	return nil
}

func (d *device) holds(start int64) bool {
	for i := range d.buffers {
		if d.buffers[i].start.Load() == start {
			return true
		}
	}
	return false
}

func (d *device) Seal() {
	d.full <- d.filling
	d.filling = nil
}

// writeSegments empties full buffers. The records of a failed write are lost:
// reading them fails their checksums.
func (d *device) writeSegments() {
	for b := range d.full {
		size := (b.used + blockSize - 1) / blockSize * blockSize
		clear(b.data[b.used:size])
		_, err := d.file.WriteAt(b.data[:size], b.start.Load())
		if err != nil {
			d.lostWrites.Add(1)
		}
		if !d.failing.Swap(err != nil) && err != nil {
			slog.Error("flash write failed, and its items are lost", "error", err)
		}
		b.assign(noSegment)
		d.empty <- b
	}
}

func (d *device) Read(r *tier.Read) bool {
	start := r.Offset - (r.Offset-d.geometry.Start)%int64(d.geometry.SegmentSize)
	for i := range d.buffers {
		if b := &d.buffers[i]; b.start.Load() == start && b.copyOut(r, start) {
			return true
		}
	}
	r.File = d.fd
	return false
}

func (b *writeBuffer) copyOut(r *tier.Read, start int64) bool {
	b.mu.RLock()
	defer b.mu.RUnlock()
	if b.start.Load() != start {
		return false
	}
	copy(r.Buf, b.data[r.Offset-start:])
	r.Err = nil
	return true
}

func (d *device) Close() error {
	if d.filling != nil {
		d.Seal()
	}
	close(d.full)
	d.writer.Wait()
	return errors.Join(d.memory.Close(), d.file.Close())
}
