// Package flashtier is the device of a flash tier: a file or block device that is
// written a whole segment at a time, and read a record at a time. Package nhc
// keeps a segment log on it.
//
// Each open segment fills in a write buffer, and one goroutine writes it out. Until then
// reads are served from the buffer. Other reads are deferred to the caller, whose
// event loop batches them.
//
// A buffer's lock is the innermost of all, and is never held across I/O.
package flashtier

import (
	"errors"
	"fmt"
	"os"
	"slices"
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
	buffers [tier.WriteBuffers]writeBuffer
	empty   chan *writeBuffer
	full    chan *writeBuffer
	writer  sync.WaitGroup

	// These belong to whoever calls Write.
	filling   []*writeBuffer
	enlisted  int      // buffers; one that is not takes no memory
	ledgers   *os.File // through the page cache; nil if none are kept
	caching   chan struct{}
	cachingAt int64

	lostWrites   atomic.Uint64
	failure      atomic.Pointer[error]
	unwritten    sync.WaitGroup // the sealed buffers
	writingSince atomic.Pointer[time.Time]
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

// New returns the device in a file. With direct set it bypasses the page cache, if
// the file system can.
func New(file *tierfile.File, g tier.Geometry, direct, withLedger bool) (tier.Device, error) {
	d := &device{
		geometry: g, alignment: 1,
		empty: make(chan *writeBuffer, tier.WriteBuffers),
		full:  make(chan *writeBuffer, tier.WriteBuffers),
	}
	var err error
	if d.memory, err = arena.New(tier.WriteBuffers * g.SegmentSize); err != nil {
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
		b.data = d.memory.Bytes[i*g.SegmentSize:][:g.SegmentSize]
		b.start.Store(noSegment)
	}
	// Reading ahead of the ledger would fill the page cache with records.
	_ = unix.Madvise(file.Memory, unix.MADV_RANDOM)
	if stopReadAhead(int(file.Fd())); withLedger {
		d.ledgers = file.File
	}
	if page := os.Getpagesize(); direct && g.LedgerSize%page == 0 && g.SegmentSize%page == 0 && g.Start%int64(page) == 0 {
		d.tryDirectIO()
	}
	d.writer.Go(d.writeSegments)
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

func (d *device) Health() (lostWrites uint64, err error) {
	if failure := d.failure.Load(); failure != nil {
		err = *failure
	}
	return d.lostWrites.Load(), err
}

func (d *device) Probe() error {
	if since := d.writingSince.Load(); since != nil && time.Since(*since) > time.Second {
		return errors.New("a write has yet to finish")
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

func (d *device) Write(offset int64, p []byte) error {
	start := d.geometry.SegmentAround(offset)
	i := d.fillingAt(start)
	if i < 0 {
		if err := d.startFilling(start); err != nil {
			return err
		}
		i = len(d.filling) - 1
	}
	b := d.filling[i]
	b.used += copy(b.data[b.used:], p)
	return nil
}

func (d *device) fillingAt(start int64) int {
	return slices.IndexFunc(d.filling, func(b *writeBuffer) bool { return b.start.Load() == start })
}

func (d *device) startFilling(start int64) error {
	if _, err := d.Health(); err != nil {
		return err
	}
	// The segment's last life may still be on its way out.
	if d.holds(start) || !d.ledgerIsCached(start) {
		return tier.ErrBusy
	}
	for ; d.enlisted < len(d.filling)+2; d.enlisted++ {
		d.empty <- &d.buffers[d.enlisted]
	}
	select {
	case b := <-d.empty:
		b.used = 0
		b.assign(start)
		d.filling = append(d.filling, b)
		return nil
	default:
		return tier.ErrBusy
	}
}

// ledgerIsCached reads a segment's ledger into the page cache, so that no mover or event
// loop waits for the device when it touches that. It waits only briefly itself.
func (d *device) ledgerIsCached(start int64) bool {
	if d.ledgers == nil {
		return true
	}
	if d.caching == nil {
		done := make(chan struct{})
		d.caching, d.cachingAt = done, start
		go func() {
			defer close(done)
			b := buffer.Get(d.geometry.LedgerSize)[:d.geometry.LedgerSize]
			_, _ = d.ledgers.ReadAt(b, start+int64(d.geometry.Capacity())) // an error will be the ledger's fault
			buffer.Put(b)
		}()
	}
	select {
	case <-d.caching:
		d.caching = nil
		return d.cachingAt == start
	case <-time.After(10 * time.Millisecond):
		return false
	}
}

func (d *device) holds(start int64) bool {
	for i := range d.buffers {
		if d.buffers[i].start.Load() == start {
			return true
		}
	}
	return false
}

func (d *device) Seal(offset int64) {
	i := d.fillingAt(offset)
	b := d.filling[i]
	d.filling = slices.Delete(d.filling, i, i+1)
	d.unwritten.Add(1)
	d.full <- b
}

// writeSegments empties full buffers. The records of a failed write are lost:
// reading them fails their checksums.
func (d *device) writeSegments() {
	for b := range d.full {
		size := (b.used + blockSize - 1) / blockSize * blockSize
		clear(b.data[b.used:size])
		d.writingSince.Store(new(time.Now()))
		if _, err := d.file.WriteAt(b.data[:size], b.start.Load()); err != nil {
			d.lostWrites.Add(1)
			d.failure.Store(&err)
		}
		d.writingSince.Store(nil)
		b.assign(noSegment)
		d.empty <- b
		d.unwritten.Done()
	}
}

func (d *device) Read(r *tier.Read) bool {
	start := d.geometry.SegmentAround(r.Offset)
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
	close(d.full)
	d.writer.Wait()
	return errors.Join(d.memory.Close(), d.file.Close())
}
