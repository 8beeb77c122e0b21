package seglog

import (
	"bytes"
	"encoding/binary"
	"hash/crc32"
	"iter"

	"nhcd/internal/item"
)

// A segment is a header, frames, and at its very end a summary. A frame is padded with zeros to
// a multiple of 16 bytes, and integers are little-endian.
//
//	header       | CRC-32C | "nhcs" | sequence number, 8 bytes |
//	frame        | CRC-32C | item.Record                       | padding |
//	long frame   | CRC-32C | its head  | its value   | CRC-32C | padding |
//
// A frame's last checksum covers the record. In a long frame the first covers the head, which can so
// be checked alone. Format 1 has neither long frames nor summaries.
//
// Checksums are seeded with the tier's salt, and in a frame also with the segment's sequence
// number, so what an earlier use of the space left behind never passes for a record.
const (
	frameAlignment = 16
	checksumSize   = 4
	headerSize     = 16
	headerMagic    = "nhcs"
)

// MaxFraming is the most by which a frame is larger than its record.
const MaxFraming = 2*checksumSize + frameAlignment - 1

var castagnoli = crc32.MakeTable(crc32.Castagnoli)

// A codec is how the frames of one segment are written.
type codec struct {
	seed      uint32
	isFormat1 bool
}

func (c codec) isLong(record item.Record) bool { return !c.isFormat1 && record.HasLongValue() }

func (c codec) sum(b []byte) uint32 { return crc32.Update(c.seed, castagnoli, b) }

func align(size int) int { return (size + frameAlignment - 1) &^ (frameAlignment - 1) }

func (c codec) frameSize(record item.Record) int {
	if c.isLong(record) {
		return align(len(record) + 2*checksumSize)
	}
	return align(len(record) + checksumSize)
}

func appendHeader(dst []byte, salt uint32, sequence uint64) []byte {
	body := binary.LittleEndian.AppendUint64([]byte(headerMagic), sequence)
	return append(binary.LittleEndian.AppendUint32(dst, crc32.Update(salt, castagnoli, body)), body...)
}

// IsHeader reports whether b looks like the start of a segment.
func IsHeader(b []byte) bool {
	return bytes.HasPrefix(b[min(checksumSize, len(b)):], []byte(headerMagic))
}

// IsWrittenAt reports whether an offset of a segment is within an intact frame or summary.
func IsWrittenAt(segment []byte, salt uint32, offset int) bool {
	sequence := binary.LittleEndian.Uint64(segment[headerSize-8:])
	if summary, ok := findSummary(segment, salt, sequence); ok && offset >= len(segment)-footerSize-len(summary.entries) {
		return offset < len(segment)
	}
	for _, c := range []codec{{salt ^ uint32(sequence), false}, {salt ^ uint32(sequence), true}} {
		for at, record := range c.frames(segment, headerSize) {
			if offset >= at && offset < at+c.frameSize(record) {
				return true
			}
		}
	}
	return false
}

var padding [frameAlignment]byte

func (c codec) appendFrame(dst []byte, record item.Record) []byte {
	if !c.isLong(record) {
		return AppendFrame(dst, c.seed, record)
	}
	dst = binary.LittleEndian.AppendUint32(dst, c.sum(record[:record.HeadSize()]))
	dst = binary.LittleEndian.AppendUint32(append(dst, record...), c.sum(record))
	return append(dst, padding[:c.frameSize(record)-2*checksumSize-len(record)]...)
}

// AppendFrame appends a record with one checksum, and its padding.
func AppendFrame(dst []byte, seed uint32, record item.Record) []byte {
	dst = binary.LittleEndian.AppendUint32(dst, crc32.Update(seed, castagnoli, record))
	return append(append(dst, record...), padding[:align(len(record)+checksumSize)-checksumSize-len(record)]...)
}

// decodeFrame returns the record at the start of b, and whether it is intact.
func (c codec) decodeFrame(b []byte) (item.Record, bool) {
	record, ok := item.Decode(b[min(checksumSize, len(b)):])
	switch {
	case !ok || len(record.Key()) == 0:
		return record, false
	case !c.isLong(record):
		return record, binary.LittleEndian.Uint32(b) == c.sum(record)
	}
	if _, ok := c.decodeHead(b); !ok {
		return nil, false
	}
	rest := b[checksumSize+len(record):]
	return record, len(rest) >= checksumSize && binary.LittleEndian.Uint32(rest) == c.sum(record)
}

// decodeHead is decodeFrame for the head of a long frame.
func (c codec) decodeHead(b []byte) (item.Record, bool) {
	head, ok := item.DecodeHead(b[min(checksumSize, len(b)):])
	return head, ok && c.isLong(head) && binary.LittleEndian.Uint32(b) == c.sum(head)
}

// Frames iterates over the intact frames of format 1 in b, from an offset on.
func Frames(b []byte, from int, seed uint32) iter.Seq2[int, item.Record] {
	return codec{seed, true}.frames(b, from)
}

// frames yields offsets and records. Damage costs its own record, not those after it.
func (c codec) frames(b []byte, from int) iter.Seq2[int, item.Record] {
	return func(yield func(int, item.Record) bool) {
		// Values can look like one long record after another. Once those have cost enough,
		// only short ones are tried.
		const short = 2 << 10
		for at, patience := from, 16*len(b); at < len(b); {
			rest := b[at:]
			if patience < 0 {
				rest = rest[:min(len(rest), short)]
			}
			record, ok := c.decodeFrame(rest)
			switch {
			case !ok:
				at, patience = at+frameAlignment, patience-len(record)*min(1, len(record)/short)
			case !yield(at, record):
				return
			default:
				at += c.frameSize(record)
			}
		}
	}
}
