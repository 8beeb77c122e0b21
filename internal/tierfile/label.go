package tierfile

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"hash/crc32"
	"slices"

	"nhcd/internal/ledger"
	"nhcd/internal/seglog"
	"nhcd/internal/tier"
)

// A file starts with two copies of its label, of 4 KiB each. Every version of the
// format keeps this frame, so that each can tell a newer one from damage:
//
//	0          8         12                     4092
//	+----------+---------+--------------+-------+---------+
//	| nhcdtier | version | labelFields  | paths | CRC-32C |
//	+----------+---------+--------------+-------+---------+
//
// Integers are little-endian, and the checksum covers all that precedes it.
const (
	magic         = "nhcdtier"
	formatVersion = 1
	labelSize     = 4096
	labelCopies   = 2
	fieldsAt      = 12
	checksumAt    = labelSize - 4

	// checkSize is how much of a file's start is examined. File systems and
	// partition tables leave their marks within it.
	checkSize = 1 << 20
)

var castagnoli = crc32.MakeTable(crc32.Castagnoli)

// A State is how far the run that last used a file got.
type State uint8

// The states.
const (
	Unkept  State = iota // it kept no ledger, so the contents are worthless
	Running              // the contents are right in the page cache, but maybe not below
	Stopped              // they are right on the medium
)

// A Label says how a file is laid out, and how its contents came to be.
type Label struct {
	Geometry tier.Geometry // has no segments in a memory file
	History
	Paths string // of all the files of the run, as far as they fit, separated by zero bytes
}

// History places a file's contents among the runs of the server. Package restart
// gives it its meaning.
type History struct {
	Run, NextRun uint64
	Boot         [16]byte
	CAS          uint64
	Time         uint32
	FlushAt      uint32
	State        State
	Files        uint8
}

type labelFields struct {
	Salt                              uint32
	Start                             int64
	SegmentSize, LedgerSize, Segments uint32
	History
}

func (l *Label) encode() []byte {
	g := l.Geometry
	b := binary.LittleEndian.AppendUint32(append(make([]byte, 0, labelSize), magic...), formatVersion)
	b, _ = binary.Append(b, binary.LittleEndian, // every field has a fixed size
		labelFields{g.Salt, g.Start, uint32(g.SegmentSize), uint32(g.LedgerSize), uint32(g.Segments), l.History})
	copy(b[len(b):checksumAt], l.Paths)
	b = b[:checksumAt]
	return binary.LittleEndian.AppendUint32(b, crc32.Checksum(b, castagnoli))
}

func decodeLabel(b []byte) *Label {
	var f labelFields
	n, _ := binary.Decode(b[fieldsAt:], binary.LittleEndian, &f) // b is long enough
	paths, _, _ := bytes.Cut(b[fieldsAt+n:checksumAt], []byte{0, 0})
	return &Label{
		tier.Geometry{Salt: f.Salt, Start: f.Start, SegmentSize: int(f.SegmentSize), LedgerSize: int(f.LedgerSize), Segments: int(f.Segments)},
		f.History, string(paths),
	}
}

// examine fills Found and Damaged from the first bytes of the file. It returns an
// error unless the file is blank, or ours and of a version that we understand.
func (f *File) examine(start []byte, isDevice bool) error {
	if isBlank(start) {
		return nil
	}
	blocks := make([]byte, labelCopies*labelSize)
	copy(blocks, start)
	first, second := blocks[:labelSize], blocks[labelSize:]
	// A partition table or a swap header overwrites the first copy alone.
	ours := resemblesMagic(first) || bytes.HasPrefix([]byte(magic), start) || !isDevice && (resemblesMagic(second) || hasLostItsLabels(start))
	if !ours {
		return fmt.Errorf("%s holds something other than an nhcd tier, and was left untouched; choose another path, or erase it yourself", f.Name())
	}

	for _, b := range [...][]byte{first, second} {
		version := binary.LittleEndian.Uint32(b[len(magic):])
		intact := binary.LittleEndian.Uint32(b[checksumAt:]) == crc32.Checksum(b[:checksumAt], castagnoli)
		if version > formatVersion && (intact || bytes.Equal(first[:fieldsAt], second[:fieldsAt])) {
			return fmt.Errorf("%s has format version %d, newer than this nhcd's %d, and was left untouched; upgrade nhcd or choose another path",
				f.Name(), version, formatVersion)
		}
		if intact && f.Found == nil {
			f.Found = decodeLabel(b)
		}
	}
	f.Damaged = f.Found == nil
	return nil
}

// hasLostItsLabels recognises a file whose start has become a hole, by what follows it:
// the marks alone, or the header of a segment.
func hasLostItsLabels(start []byte) bool {
	const marksAt, marksEnd = labelCopies * labelSize, labelCopies*labelSize + ledger.MarksSize
	if len(start) < marksEnd || !isBlank(start[:marksAt]) {
		return false
	}
	for block := range slices.Chunk(start[marksEnd:], labelSize) {
		if !isBlank(block) {
			return seglog.IsHeader(block)
		}
	}
	return true
}

func isBlank(b []byte) bool { return len(bytes.TrimLeft(b, "\x00")) == 0 }

// resemblesMagic allows for a damaged byte.
func resemblesMagic(b []byte) bool {
	wrong := 0
	for i := range len(magic) {
		if b[i] != magic[i] {
			wrong++
		}
	}
	return wrong <= 1
}

// WriteLabel replaces the label durably. The copies are written in turn, so one is
// always whole, and the first is the newer.
func (f *File) WriteLabel(l Label) error {
	block := l.encode()
	for n := range labelCopies {
		if err := f.writeDurably(block, n*labelSize); err != nil {
			return fmt.Errorf("cannot write the label of %s: %w; check the device", f.Name(), err)
		}
	}
	return nil
}
