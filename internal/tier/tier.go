// Package tier is the contract between the cache and the devices below DRAM.
//
// A device moves bytes and knows nothing of items. The segment log in package
// seglog lays records out on it.
package tier

import (
	"errors"
	"io"
	"time"

	"golang.org/x/sys/unix"
)

// Max is the most tiers that a cache can have, DRAM included.
const Max = 4

// MaxDrives is the most that a tier can have.
const MaxDrives = 32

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

// BlockSize is what the write of a segment is padded to.
const BlockSize = 4096

// A Device is a byte range that is written in segments.
type Device interface {
	// Geometry returns the device's layout, which never changes.
	Geometry() Geometry

	// Alignment returns what the offset and size of a read must be multiples of.
	Alignment() int

	// Write stores p, which can be read back at once. A segment is written by one goroutine at a
	// time, from its start and without gaps, except that its last write may skip to its end.
	// Only the first may return ErrBusy. Event loops never write.
	Write(offset int64, p []byte) error

	// Patch changes a segment that has been sealed and flushed, and waits for the device. It is
	// aligned as a read is, and to 16 bytes.
	Patch(offset int64, p []byte) error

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

	// WriteTime returns how long a MiB has lately taken to be written out, or 0 if that is not known.
	WriteTime() time.Duration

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
