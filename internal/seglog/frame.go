package seglog

import (
	"bytes"
	"encoding/binary"
	"hash/crc32"
	"iter"
	"math/bits"

	"nhcd/internal/item"
)

// A segment is a header and then frames, each padded with zeros to a multiple
// of 16 bytes. Integers are little-endian.
//
//	header  | CRC-32C | "nhcs" | sequence number, 8 bytes |
//	frame   | CRC-32C | item.Record                       | padding |
//
// A checksum covers what follows it, up to the padding. It is seeded with the
// tier's salt, and in a frame also with the segment's sequence number, so what an
// earlier use of the space left behind never passes for a record.
const (
	frameAlignment = 16
	checksumSize   = 4
	headerSize     = 16
	headerMagic    = "nhcs"
)

var castagnoli = crc32.MakeTable(crc32.Castagnoli)

func frameSize(recordSize int) int {
	return (checksumSize + recordSize + frameAlignment - 1) &^ (frameAlignment - 1)
}

func appendHeader(dst []byte, salt uint32, sequence uint64) []byte {
	body := binary.LittleEndian.AppendUint64([]byte(headerMagic), sequence)
	return append(binary.LittleEndian.AppendUint32(dst, crc32.Update(salt, castagnoli, body)), body...)
}

// IsHeader reports whether b looks like the start of a segment.
func IsHeader(b []byte) bool {
	return bytes.HasPrefix(b[min(checksumSize, len(b)):], []byte(headerMagic))
}

// HasFrameAt reports whether an offset of a segment is within an intact frame.
func HasFrameAt(segment []byte, salt uint32, offset int) bool {
	sequence := binary.LittleEndian.Uint64(segment[headerSize-8:])
	for at, record := range Frames(segment, headerSize, salt^uint32(sequence)) {
		if offset < at+frameSize(len(record)) {
			return offset >= at
		}
	}
	return false
}

// AppendFrame appends a record with its checksum and padding.
func AppendFrame(dst []byte, seed uint32, record item.Record) []byte {
	var padding [frameAlignment]byte
	dst = binary.LittleEndian.AppendUint32(dst, crc32.Update(seed, castagnoli, record))
	dst = append(dst, record...)
	return append(dst, padding[:frameSize(len(record))-checksumSize-len(record)]...)
}

// decodeFrame returns the record at the start of b, if there is an intact one.
func decodeFrame(b []byte, seed uint32) (item.Record, bool) {
	record, ok := item.Decode(b[min(checksumSize, len(b)):])
	return record, ok && len(record.Key()) > 0 && binary.LittleEndian.Uint32(b) == crc32.Update(seed, castagnoli, record)
}

// Frames iterates over the intact records of b, and their offsets, from an offset on.
// Damage costs its own record, not those after it.
func Frames(b []byte, from int, seed uint32) iter.Seq2[int, item.Record] {
	return func(yield func(int, item.Record) bool) {
		// Values can look like one long record after another. Once those have cost enough,
		// only short ones are tried.
		const short = 2 << 10
		for at, patience := from, 16*len(b); at < len(b); {
			rest := b[at:]
			if patience < 0 {
				rest = rest[:min(len(rest), short)]
			}
			record, ok := decodeFrame(rest, seed)
			switch {
			case !ok:
				at, patience = at+frameAlignment, patience-len(record)*min(1, len(record)/short)
			case !yield(at, record):
				return
			default:
				at += frameSize(len(record))
			}
		}
	}
}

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
