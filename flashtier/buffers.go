package flashtier

import (
	"cmp"
	"sync"
	"sync/atomic"
	"time"

	"nhcd/internal/tier"
)

type writeBuffer struct {
	data         []byte
	used, tailAt int // the bytes between them are not written
	writingSince atomic.Pointer[time.Time]

	mu    sync.RWMutex // held by readers to keep the buffer on its segment
	start *atomic.Int64
	_     [64]byte
}

func (b *writeBuffer) assign(start int64) {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.start.Store(start)
}

func (d *device) Write(offset int64, p []byte) (err error) {
	start := d.geometry.SegmentAround(offset)
	b, at := d.bufferOf(start), int(offset-start)
	if at == 0 {
		if b != nil { // the segment's last life is still on its way out
			return tier.ErrBusy
		}
		if b, err = d.startFilling(start); err != nil {
			return err
		}
	}
	if copy(b.data[at:], p); at == b.used {
		b.used += len(p)
	} else {
		b.tailAt = at
	}
	return nil
}

func (d *device) Patch(offset int64, p []byte) error {
	_, err := d.file.WriteAt(p, offset)
	return err
}

func (d *device) bufferOf(start int64) *writeBuffer {
	for i := range d.starts {
		if d.starts[i].Load() == start {
			return &d.buffers[i]
		}
	}
	return nil
}

func (d *device) startFilling(start int64) (*writeBuffer, error) {
	if _, err := d.Health(); err != nil {
		return nil, err
	}
	d.mu.Lock()
	defer d.mu.Unlock()
	// Beside those that are filling, each lane may have one on its way out.
	if len(d.empty) == 0 && d.enlisted <= d.filling+max(1, d.geometry.Lanes) && d.enlisted < len(d.buffers) {
		d.empty, d.enlisted = append(d.empty, &d.buffers[d.enlisted]), d.enlisted+1
	}
	if len(d.empty) == 0 {
		return nil, tier.ErrBusy
	}
	b := d.empty[len(d.empty)-1]
	d.empty, d.filling, b.used, b.tailAt = d.empty[:len(d.empty)-1], d.filling+1, 0, len(b.data)
	b.assign(start)
	return b, nil
}

func (d *device) Seal(offset int64) {
	d.mu.Lock()
	d.filling--
	d.mu.Unlock()
	d.unwritten.Add(1)
	d.full <- d.bufferOf(offset)
}

// writeSegments empties full buffers. The records of a failed write are lost:
// reading them fails their checksums.
func (d *device) writeSegments() {
	for b := range d.full {
		started := time.Now()
		b.writingSince.Store(&started)
		if err := d.writeOut(b); err != nil {
			d.lostWrites.Add(1)
			d.failure.Store(&err)
		}
		d.noteWriteTime(time.Since(started), b.used)
		b.writingSince.Store(nil)
		b.assign(noSegment)
		d.mu.Lock()
		d.empty = append(d.empty, b)
		d.mu.Unlock()
		d.unwritten.Done()
	}
}

// noteWriteTime keeps a moving average, of the segments that are not mostly empty.
func (d *device) noteWriteTime(took time.Duration, bytes int) {
	if latest := int64(float64(took) * (1 << 20) / float64(max(1, bytes))); bytes > d.geometry.SegmentSize/2 {
		d.writeTime.Store((3*cmp.Or(d.writeTime.Load(), latest) + latest) / 4)
	}
}

// writeOut writes the tail last, as it vouches for the rest.
func (d *device) writeOut(b *writeBuffer) error {
	headEnd, tailStart := (b.used+blockSize-1)/blockSize*blockSize, b.tailAt/blockSize*blockSize
	clear(b.data[b.used:min(headEnd, b.tailAt)])
	clear(b.data[max(tailStart, b.used):b.tailAt])
	if headEnd >= tailStart {
		return d.Patch(b.start.Load(), b.data)
	}
	if err := d.Patch(b.start.Load(), b.data[:headEnd]); err != nil {
		return err
	}
	return d.Patch(b.start.Load()+int64(tailStart), b.data[tailStart:])
}

func (d *device) Read(r *tier.Read) bool {
	start := d.geometry.SegmentAround(r.Offset)
	if b := d.bufferOf(start); b != nil && b.copyOut(r, start) {
		return true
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
