package seglog

import (
	"encoding/binary"
	"hash/crc32"

	"nhcd/internal/item"
)

// A summary has what the index needs of a segment's frames, in their order, so that neither a start
// nor the search for dead records reads a value. It ends in a footer, where the segment does.
//
//	entry   | hash, 8 | expiry, 4 | size in units of 16 bytes, above 4 flags, as a varint |
//	footer  | CRC-32C | bytes of entries, 4 | bytes of header and frames, 4 | "nhcf" | sequence number, 8 |
//
// The checksum covers the entries and the rest of the footer. An entry whose hash is 0 stands for
// bytes that hold no record.
const (
	footerSize   = 24
	footerMagic  = "nhcf"
	entryFixed   = 12
	maxEntrySize = entryFixed + binary.MaxVarintLen32

	// The flags are item.AmendedMarks, and these.
	noCASFlag   = 4
	amendedFlag = 8
	flagBits    = 4
)

// An Entry describes a record.
type Entry struct {
	Hash     uint64
	Location uint64
	item.Amendment
	Size  int32 // of its frame
	flags byte
}

// HasCAS reports whether the record's CAS is other than 0.
func (e *Entry) HasCAS() bool { return e.flags&noCASFlag == 0 }

// IsAmended reports whether the Amendment replaces what the record itself says.
func (e *Entry) IsAmended() bool { return e.flags&amendedFlag != 0 }

func appendEntry(dst []byte, hash uint64, record item.Record, frameSize int) []byte {
	flags := uint64(record.Marks() & item.AmendedMarks)
	if record.CAS() == 0 {
		flags |= noCASFlag
	}
	dst = binary.LittleEndian.AppendUint32(binary.LittleEndian.AppendUint64(dst, hash), record.Expiry())
	return binary.AppendUvarint(dst, uint64(frameSize/frameAlignment)<<flagBits|flags)
}

func appendGap(dst []byte, size int) []byte {
	return binary.AppendUvarint(append(dst, padding[:entryFixed]...), uint64(size/frameAlignment)<<flagBits)
}

// amendEntry changes the entry that b starts with, whose length stays the same.
func amendEntry(b []byte, a item.Amendment) {
	binary.LittleEndian.PutUint32(b[8:], a.Expiry)
	b[entryFixed] = b[entryFixed]&^byte(item.AmendedMarks) | byte(a.Marks) | amendedFlag
}

type summary struct {
	entries []byte
	length  int // of the header and the frames
}

// tailSize returns what a summary takes of its segment.
func tailSize(entryBytes int) int { return align(entryBytes + footerSize) }

func (s summary) footer(salt uint32, sequence uint64) (footer [footerSize]byte) {
	binary.LittleEndian.PutUint32(footer[4:], uint32(len(s.entries)))
	binary.LittleEndian.PutUint32(footer[8:], uint32(s.length))
	copy(footer[12:], footerMagic)
	binary.LittleEndian.PutUint64(footer[16:], sequence)
	binary.LittleEndian.PutUint32(footer[:], crc32.Update(crc32.Update(salt, castagnoli, s.entries), castagnoli, footer[4:]))
	return footer
}

// appendTail appends the summary as it ends a segment.
func (s summary) appendTail(dst []byte, salt uint32, sequence uint64) []byte {
	footer := s.footer(salt, sequence)
	dst = append(dst, padding[:tailSize(len(s.entries))-footerSize-len(s.entries)]...)
	return append(append(dst, s.entries...), footer[:]...)
}

// claimedSize returns the bytes of the summary that b seems to end in, or 0.
func claimedSize(b []byte, sequence uint64) int {
	footer := b[len(b)-footerSize:]
	if string(footer[12:16]) != footerMagic || binary.LittleEndian.Uint64(footer[16:]) != sequence {
		return 0
	}
	return int(binary.LittleEndian.Uint32(footer[4:])) + footerSize
}

// findSummary returns the one that b ends in, if that is whole and intact.
func findSummary(b []byte, salt uint32, sequence uint64) (summary, bool) {
	size, footer := claimedSize(b, sequence), b[len(b)-footerSize:]
	if size == 0 || size > len(b) {
		return summary{}, false
	}
	s := summary{b[len(b)-size : len(b)-footerSize], int(binary.LittleEndian.Uint32(footer[8:]))}
	return s, s.footer(salt, sequence) == [footerSize]byte(footer)
}

// A cursor goes through a summary.
type cursor struct {
	Entry
	encoded  []byte // the entry, and those after it
	at, size int    // of its frame in the segment
	next     int    // in encoded
	start    int64  // of the segment in the log
}

func (s summary) cursor(start int64) cursor {
	return cursor{encoded: s.entries, at: headerSize, start: start}
}

// advance moves to the next record, if there is one.
func (c *cursor) advance() bool {
	for c.encoded = c.encoded[c.next:]; len(c.encoded) > 0; c.encoded = c.encoded[c.next:] {
		packed, n := binary.Uvarint(c.encoded[entryFixed:])
		c.at, c.size, c.next = c.at+c.size, int(packed>>flagBits)*frameAlignment, entryFixed+n
		if c.Hash = binary.LittleEndian.Uint64(c.encoded); c.Hash != 0 {
			c.flags = byte(packed) & (1<<flagBits - 1)
			c.Amendment = item.Amendment{Expiry: binary.LittleEndian.Uint32(c.encoded[8:]), Marks: item.Marks(c.flags) & item.AmendedMarks}
			c.Size, c.Location = int32(c.size), makeLocation(c.start+int64(c.at), c.size, c.Marks)
			return true
		}
	}
	return false
}
