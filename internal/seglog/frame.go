package seglog

import (
	"encoding/binary"
	"hash/crc32"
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

func appendFrame(dst []byte, seed uint32, record item.Record) []byte {
	var padding [frameAlignment]byte
	dst = binary.LittleEndian.AppendUint32(dst, crc32.Update(seed, castagnoli, record))
	dst = append(dst, record...)
	return append(dst, padding[:frameSize(len(record))-checksumSize-len(record)]...)
}

// decodeFrame returns the record at the start of b, if there is an intact one.
func decodeFrame(b []byte, seed uint32) (item.Record, bool) {
	if len(b) < checksumSize+item.HeaderSize {
		return nil, false
	}
	record := item.Record(b[checksumSize:])
	if record.Size() > len(record) {
		return nil, false
	}
	record = record[:record.Size()]
	return record, binary.LittleEndian.Uint32(b) == crc32.Update(seed, castagnoli, record)
}

// A location is a frame's offset in the log, in units of frameAlignment, above
// its size. The size is a small float, rounded up by at most an eighth: enough
// to fetch a record in one read, and to account for it without any.
const (
	sizeBits     = 8
	mantissaBits = 3
)

func makeLocation(offset int64, size int) uint64 {
	units := uint64(size/frameAlignment - 1)
	exponent := max(0, bits.Len64(units)-mantissaBits-1)
	return uint64(offset/frameAlignment)<<sizeBits | (uint64(exponent)<<mantissaBits + units>>exponent)
}

func offsetOf(location uint64) int64 { return int64(location>>sizeBits) * frameAlignment }

// SizeAt returns an upper bound on the size of the record at a location.
func SizeAt(location uint64) int {
	code := int(location & (1<<sizeBits - 1))
	exponent := max(0, code>>mantissaBits-1)
	return (code - exponent<<mantissaBits + 1) << exponent * frameAlignment
}
