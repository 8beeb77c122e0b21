// Package tier is the contract between the cache and the devices below DRAM.
//
// A device moves bytes and knows nothing of items. The segment log in package
// seglog lays records out on it.
package tier

import (
	"errors"
	"io"

	"golang.org/x/sys/unix"
)

// Max is the most tiers that a cache can have, DRAM included.
const Max = 4

// ErrBusy means that a write cannot be taken yet, and should be tried again.
var ErrBusy = errors.New("no room for the write yet")

// An Arrival is why a record enters a tier, which bears on how long it stays.
type Arrival uint8

const (
	// Written is a new item, or one on its way down.
	Written Arrival = iota
	// Promoted is a copy of an item that was read below. Such copies may take half
	// of a tier from the items written to it, and must be read again to take more:
	// otherwise a scan of the lower tier would flush the upper.
	Promoted
	// Kept replaces a record that has already earned its place in the tier.
	Kept
)

// Geometry says how a device is divided.
type Geometry struct {
	Start       int64 // offset of the first segment
	SegmentSize int
	LedgerSize  int // the end of each segment, which holds no records
	Segments    int
	Salt        uint32 // differs between formattings, so that old records fail their checksums
}

// Capacity returns the bytes of a segment that the log may write.
func (g Geometry) Capacity() int { return g.SegmentSize - g.LedgerSize }

// SegmentAround returns the offset of the segment that holds an offset.
func (g Geometry) SegmentAround(offset int64) int64 {
	return offset - (offset-g.Start)%int64(g.SegmentSize)
}

// BlockSize is what the write of a segment is padded to.
const BlockSize = 4096

// OpenSegments is how many segments of a device may be filling at once.
const OpenSegments = 2

// WriteBuffers is how many segments a flash device has in memory. One is written while the
// others fill.
const WriteBuffers = OpenSegments + 1

// A Device is a byte range that is written in segments.
type Device interface {
	// Geometry returns the device's layout, which never changes.
	Geometry() Geometry

	// Alignment returns what the offset and size of a read must be multiples of.
	Alignment() int

	// Write stores p, which can be read back at once. One goroutine writes at a
	// time, and fills each segment from its start and without gaps. Only the first
	// write to a segment may return ErrBusy. Event loops never write.
	Write(offset int64, p []byte) error

	// Seal says that the segment at an offset is complete.
	Seal(offset int64)

	// Read never waits. Either it completes r and returns true, or it sets
	// r.File and leaves the I/O to the caller.
	Read(r *Read) bool

	// Flush waits until the sealed segments have been handed to the system.
	Flush()

	// Health returns how many writes have failed after Write took them. If any
	// has since the last Probe, it also returns the error, and so does Write.
	Health() (lostWrites uint64, err error)

	// Probe tries whether the device works. It may wait for ever.
	Probe() error

	// String tells the operator which kind of access the system granted.
	String() string

	io.Closer
}

// A Read asks for the bytes at Offset to be copied into Buf.
type Read struct {
	Offset int64
	Buf    []byte
	File   int   // the descriptor to read from, when the device defers
	Err    error // the outcome

	// Finish is called on the issuing event loop when a deferred read is over.
	Finish func()
}

// Perform does a deferred read on the calling goroutine.
func (r *Read) Perform() {
	for {
		n, err := unix.Pread(r.File, r.Buf, r.Offset)
		if !errors.Is(err, unix.EINTR) {
			r.SetResult(n, err)
			return
		}
	}
}

// SetResult records what the read system call returned.
func (r *Read) SetResult(n int, err error) {
	if err == nil && n < len(r.Buf) {
		err = io.ErrUnexpectedEOF
	}
	r.Err = err
}
