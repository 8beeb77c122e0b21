package seglog

import (
	"math/bits"

	"nhcd/internal/item"
)

// A location is what the index knows of a frame without reading it:
//
//	| offset in the log, in units of frameAlignment | unclaimed, 1 bit | size, 8 bits |
//
// The size is a small float, rounded up by at most an eighth: enough to fetch a
// record in one read, and to account for it without any.
const (
	sizeBits     = 8
	mantissaBits = 3
	unclaimedBit = 1 << sizeBits
	offsetShift  = sizeBits + 1
)

func makeLocation(offset int64, size int, marks item.Marks) uint64 {
	units := uint64(size/frameAlignment - 1)
	exponent := max(0, bits.Len64(units)-mantissaBits-1)
	location := uint64(offset/frameAlignment)<<offsetShift | (uint64(exponent)<<mantissaBits + units>>exponent)
	if marks.Unclaimed() {
		location |= unclaimedBit
	}
	return location
}

// FirstLocation returns the lowest of a log whose geometry has some Base.
func FirstLocation(base int64) uint64 { return uint64(base/frameAlignment) << offsetShift }

func offsetOf(location uint64) int64 { return int64(location>>offsetShift) * frameAlignment }

// UnclaimedAt reports whether a meta read of the record at a location would win it,
// and so be a change.
func UnclaimedAt(location uint64) bool { return location&unclaimedBit != 0 }

// SizeAt returns an upper bound on the size of the record at a location.
func SizeAt(location uint64) int {
	code := int(location & (1<<sizeBits - 1))
	exponent := max(0, code>>mantissaBits-1)
	return (code - exponent<<mantissaBits + 1) << exponent * frameAlignment
}
