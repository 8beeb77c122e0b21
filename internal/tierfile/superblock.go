package tierfile

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"hash/crc32"
	"math/rand/v2"

	"nhcd/internal/tier"
)

// A tier starts with two blocks of 4 KiB. The first is the superblock. The second
// is zero, and reserved so that an update can alternate between the two.
//
//	0          8         12     16      24             28         32
//	+----------+---------+------+-------+--------------+----------+---------+
//	| nhcdtier | version | salt | start | segment size | segments | CRC-32C |
//	+----------+---------+------+-------+--------------+----------+---------+
//
// Integers are little-endian, and the checksum covers all that precedes it.
const (
	magic         = "nhcdtier"
	formatVersion = 1
	blockSize     = 4096
	segmentsStart = 2 * blockSize
	checksumAt    = 32

	// CheckSize is how much of a file's start Check wants. File systems and
	// partition tables leave their marks within it.
	CheckSize = 1 << 20
)

var castagnoli = crc32.MakeTable(crc32.Castagnoli)

// Check returns an error unless start, the first bytes of the file, is blank or
// a tier that this version understands.
func (f *File) Check(start []byte) error {
	if len(bytes.TrimLeft(start, "\x00")) == 0 {
		return nil
	}
	if len(start) < len(magic) || string(start[:len(magic)]) != magic {
		return fmt.Errorf("%s holds something other than an nhcd tier, and was left untouched; choose another path, or erase it yourself", f.Name())
	}
	if len(start) < checksumAt+4 || binary.LittleEndian.Uint32(start[checksumAt:]) != crc32.Checksum(start[:checksumAt], castagnoli) {
		return nil // ours, but damaged
	}
	if version := binary.LittleEndian.Uint32(start[len(magic):]); version > formatVersion {
		return fmt.Errorf("%s has format version %d, newer than this nhcd's %d, and was left untouched; upgrade nhcd or choose another path",
			f.Name(), version, formatVersion)
	}
	return nil
}

func encodeSuperblock(g tier.Geometry) []byte {
	b := append(make([]byte, 0, segmentsStart), magic...)
	b = binary.LittleEndian.AppendUint32(b, formatVersion)
	b = binary.LittleEndian.AppendUint32(b, g.Salt)
	b = binary.LittleEndian.AppendUint64(b, uint64(g.Start))
	b = binary.LittleEndian.AppendUint32(b, uint32(g.SegmentSize))
	b = binary.LittleEndian.AppendUint32(b, uint32(g.Segments))
	b = binary.LittleEndian.AppendUint32(b, crc32.Checksum(b, castagnoli))
	return b[:segmentsStart]
}

// plan chooses the segment size. Large segments make large writes and waste
// little at their ends; small ones lose less capacity to the few that are kept
// free. A record must fit in one, unless the tier is too small for that.
func plan(spec Spec) tier.Geometry {
	const (
		smallest, largest = 64 << 10, 4 << 20
		minSegments       = 4
	)
	space := spec.Size - segmentsStart
	record := int64(spec.MaxRecordSize) + blockSize // with room for framing
	size := min(max(space/64, min(4*record, space/32), smallest), largest)
	size = max(size, record+blockSize-1)
	size = min(size, space/minSegments) / blockSize * blockSize
	return tier.Geometry{Start: segmentsStart, SegmentSize: int(size), Segments: int(space / size), Salt: rand.Uint32()}
}
