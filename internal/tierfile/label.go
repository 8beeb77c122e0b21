package tierfile

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"hash/crc32"

	"nhcd/internal/tier"
)

// A file starts with two copies of its label, of 4 KiB each. Every version of the
// format keeps this frame, so that each can tell a newer one from damage:
//
//	0          8         12            86      4000           4064     4068         4092
//	+----------+---------+-------------+-------+--------------+--------+------------+---------+
//	| nhcdtier | version | labelFields | paths | layoutFields | \0\0id | Provenance | CRC-32C |
//	+----------+---------+-------------+-------+--------------+--------+------------+---------+
//
// Integers are little-endian, and the checksum covers all that precedes it. The paths
// end at two zero bytes, or where their room does. Version 1 has no layoutFields.
const (
	magic         = "nhcdtier"
	formatVersion = 2
	labelSize     = 4096
	labelCopies   = 2
	fieldsAt      = 12
	pathsAt       = 86
	layoutAt      = 4000
	provenanceAt  = 4064
	provenanceTag = "\x00\x00id"
	checksumAt    = labelSize - 4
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
	Provenance

	IsFormat1 bool // and so has none of the following, nor groups or a journal
	// Seed is that of the hashes in the summaries. Whoever knows it can choose keys that collide.
	Seed uint64
	// Format1Until is the last sequence number of a segment that was written in format 1, or 0.
	Format1Until uint64
}

// Provenance is where and when a label was written. It is zero if nhcd 0.1.0 wrote it.
type Provenance struct {
	Identity
	BootTime int64 // when the machine started, in Unix nanoseconds by the run's calendar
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

type layoutFields struct {
	Seed, Format1Until                  uint64
	GroupSegments, GroupLedger          int64
	JournalAt, JournalSize, ChangesSize int64
}

func labelStart(version uint32) []byte {
	return binary.LittleEndian.AppendUint32([]byte(magic), version)
}

// pathsOf returns the room for the paths in a label.
func pathsOf(b []byte) []byte {
	if versionOf(b) == 1 {
		return b[pathsAt:provenanceAt]
	}
	return b[pathsAt:layoutAt]
}

func versionOf(b []byte) uint32 { return binary.LittleEndian.Uint32(b[len(magic):]) }

func isIntact(b []byte) bool {
	return binary.LittleEndian.Uint32(b[checksumAt:]) == crc32.Checksum(b[:checksumAt], castagnoli)
}

func (l *Label) encode() []byte {
	g, b := l.Geometry, make([]byte, labelSize)
	// Every field has a fixed size, and its place.
	if l.IsFormat1 {
		copy(b, labelStart(1))
	} else {
		copy(b, labelStart(formatVersion))
		_, _ = binary.Encode(b[layoutAt:], binary.LittleEndian,
			layoutFields{l.Seed, l.Format1Until, int64(g.GroupSegments), g.GroupLedger, g.JournalAt, g.JournalSize, g.ChangesSize})
	}
	_, _ = binary.Encode(b[fieldsAt:], binary.LittleEndian,
		labelFields{g.Salt, g.Start, uint32(g.SegmentSize), uint32(g.LedgerSize), uint32(g.Segments), l.History})
	copy(pathsOf(b), l.Paths)
	_, _ = binary.Encode(b[provenanceAt+copy(b[provenanceAt:], provenanceTag):], binary.LittleEndian, l.Provenance)
	binary.LittleEndian.PutUint32(b[checksumAt:], crc32.Checksum(b[:checksumAt], castagnoli))
	return b
}

func decodeLabel(b []byte) *Label {
	var f labelFields
	_, _ = binary.Decode(b[fieldsAt:], binary.LittleEndian, &f) // b is long enough
	paths, _, _ := bytes.Cut(pathsOf(b), []byte{0, 0})
	l := &Label{
		Geometry: tier.Geometry{Salt: f.Salt, Start: f.Start, SegmentSize: int(f.SegmentSize), LedgerSize: int(f.LedgerSize), Segments: int(f.Segments)},
		History:  f.History, Paths: string(paths),
	}
	if l.IsFormat1 = versionOf(b) == 1; !l.IsFormat1 {
		var f layoutFields
		_, _ = binary.Decode(b[layoutAt:], binary.LittleEndian, &f)
		g := &l.Geometry
		l.Seed, l.Format1Until, g.GroupSegments, g.GroupLedger = f.Seed, f.Format1Until, int(f.GroupSegments), f.GroupLedger
		g.JournalAt, g.JournalSize, g.ChangesSize = f.JournalAt, f.JournalSize, f.ChangesSize
	}
	if fields, ok := bytes.CutPrefix(b[provenanceAt:], []byte(provenanceTag)); ok {
		_, _ = binary.Decode(fields, binary.LittleEndian, &l.Provenance)
	}
	return l
}

// WriteLabel replaces the label durably. The copies are written in turn, so one is
// always whole, and the first is the newer.
func (f *File) WriteLabel(l Label) error {
	block := l.encode()
	for n := range int64(labelCopies) {
		if err := f.writeDurably(block, n*labelSize); err != nil {
			return fmt.Errorf("cannot write the label of %s: %w; check the device", f.Name(), err)
		}
	}
	return nil
}
