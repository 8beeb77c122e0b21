// Package flashtier is the device of a flash tier: a file or block device that is
// written a whole segment at a time, and read a record at a time. Package nhc
// keeps a segment log on it.
//
// Each open segment fills in a write buffer, and a goroutine for each lane writes them out. Until then
// reads are served from the buffer. Other reads are deferred to the caller, whose
// event loop batches them.
//
// Lock order: device.mu, then a buffer. They are the innermost of all, and never held across I/O.
package flashtier

import (
	"errors"
	"fmt"
	"os"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/sys/unix"

	"nhcd/internal/arena"
	"nhcd/internal/buffer"
	"nhcd/internal/tier"
	"nhcd/internal/tierfile"
)

const (
	blockSize = tier.BlockSize
	noSegment = -1
)

type device struct {
	file      *os.File
	fd        int
	geometry  tier.Geometry
	alignment int // 1 if I/O is buffered

	memory  *arena.Arena
	buffers []writeBuffer
	starts  []atomic.Int64 // each buffer's segment or noSegment; written under its lock
	full    chan *writeBuffer
	writers sync.WaitGroup

	mu       sync.Mutex
	empty    []*writeBuffer
	enlisted int // buffers; one that is not takes no memory
	filling  int

	writeTime  atomic.Int64
	lostWrites atomic.Uint64
	failure    atomic.Pointer[error]
	unwritten  sync.WaitGroup // the sealed buffers
}

// New returns the device in a file. With direct set it bypasses the page cache, if
// the file system can.
func New(file *tierfile.File, g tier.Geometry, direct, withLedger bool) (tier.Device, error) {
	buffers := g.WriteBuffers()
	d := &device{
		geometry: g, alignment: 1,
		buffers: make([]writeBuffer, buffers), starts: make([]atomic.Int64, buffers), full: make(chan *writeBuffer, buffers),
	}
	var err error
	if d.memory, err = arena.New(buffers * g.SegmentSize); err != nil {
		return nil, err
	}
	// The label and the ledger go through the page cache, so records need a descriptor
	// of their own.
	if d.file, err = reopen(file.File); err != nil {
		return nil, errors.Join(err, d.memory.Close())
	}
	d.fd = int(d.file.Fd())
	for i := range d.buffers {
		b := &d.buffers[i]
		b.data, b.start = d.memory.Bytes[i*g.SegmentSize:][:g.Capacity()], &d.starts[i]
		b.start.Store(noSegment)
	}
	if stopReadAhead(int(file.Fd())); withLedger {
		// Reading ahead of the ledger would fill the page cache with records.
		_ = unix.Madvise(file.Memory, unix.MADV_RANDOM)
	}
	if page := os.Getpagesize(); direct && g.LedgerSize%page == 0 && g.SegmentSize%page == 0 && g.GroupLedger%int64(page) == 0 && g.StartOf(0)%int64(page) == 0 {
		d.tryDirectIO()
	}
	for range max(1, g.Lanes) {
		d.writers.Go(d.writeSegments)
	}
	return d, nil
}

func reopen(file *os.File) (*os.File, error) {
	again, err := os.OpenFile(file.Name(), os.O_RDWR, 0)
	if err != nil {
		return nil, err
	}
	first, firstErr := file.Stat()
	second, secondErr := again.Stat()
	if errors.Join(firstErr, secondErr) != nil || !os.SameFile(first, second) {
		return nil, errors.Join(fmt.Errorf("%s was replaced while it was being opened; start again", file.Name()), again.Close())
	}
	return again, nil
}

// tryDirectIO takes the system's word for the smallest direct read. That a smaller one works
// shows nothing, as btrfs serves it from the page cache.
func (d *device) tryDirectIO() {
	size := directAlignment(d.fd)
	if size == 0 || size > blockSize || setDirectIO(d.fd, true) != nil {
		return
	}
	dropCache(d.fd)
	// The label has been written, so this is not a hole that any alignment could read.
	probe := tier.Read{File: d.fd, Offset: int64(size), Buf: d.memory.Bytes[:size]}
	if probe.Perform(); probe.Err == nil {
		d.alignment = size
	} else {
		_ = setDirectIO(d.fd, false) // undoes what has just succeeded
	}
}

func (d *device) Geometry() tier.Geometry { return d.geometry }
func (d *device) Alignment() int          { return d.alignment }
func (d *device) Flush()                  { d.unwritten.Wait() }

func (d *device) WriteTime() time.Duration { return time.Duration(d.writeTime.Load()) }

func (d *device) Health() (lostWrites uint64, err error) {
	if failure := d.failure.Load(); failure != nil {
		err = *failure
	}
	return d.lostWrites.Load(), err
}

func (d *device) Probe() error {
	for i := range d.buffers {
		if since := d.buffers[i].writingSince.Load(); since != nil && time.Since(*since) > time.Second {
			return errors.New("a write has yet to finish")
		}
	}
	probe := tier.Read{File: d.fd, Buf: buffer.Get(blockSize)[:blockSize]}
	defer buffer.Put(probe.Buf)
	if probe.Perform(); probe.Err == nil {
		d.failure.Store(nil)
	}
	return probe.Err
}

func (d *device) String() string {
	if d.alignment > 1 {
		return "direct I/O"
	}
	return "buffered I/O"
}

func (d *device) Close() error {
	close(d.full)
	d.writers.Wait()
	return errors.Join(d.memory.Close(), d.file.Close())
}
