package tierfile

import (
	"cmp"
	"math/rand/v2"
	"os"

	"nhcd/internal/ledger"
	"nhcd/internal/tier"
)

const minSegments = 4

// unit is what the parts of a file are aligned to. A page that is written through the
// mapping must hold nothing that is written around the page cache.
var unit = int64(max(labelSize, os.Getpagesize()))

func roundUp(n int64) int64 { return (n + unit - 1) / unit * unit }

// layoutStart returns the Start of a new layout.
func layoutStart() int64 { return roundUp(labelCopies*labelSize) + roundUp(ledger.MarksSize) }

// Plan returns a layout for the file that owes nothing to what it holds.
//
// Large segments make large writes and waste little at their ends; small ones lose
// less capacity to the few that are kept free. A record must fit in one, unless the
// tier is too small for that.
func (f *File) Plan() tier.Geometry {
	g := tier.Geometry{Start: layoutStart(), Salt: rand.Uint32()}
	if f.spec.Size == 0 {
		return g
	}
	const smallest, largest, largestGroup = 64 << 10, 4 << 20, 1024
	g.JournalAt, g.JournalSize, g.ChangesSize = g.Start, journalSize(f.spec.Size), changesSize(f.spec.Size)
	space := f.spec.Size - g.GroupStart(0)
	forSegments := space - space/64 - unit                // the rest is enough for their ledgers
	record := roundUp(int64(f.spec.MaxRecordSize)) + unit // with room for framing and a summary
	size := max(min(4*record, forSegments/64), min(2*record, forSegments/tier.SegmentsForTwoStreams))
	size = min(max(size, space/64, smallest), largest, max(cmp.Or(f.spec.MaxSegmentSize, largest), smallest))
	size = min(max(size, record), forSegments/minSegments) / unit * unit
	ledgerSize := int64(ledger.Size(int(size)))
	g.SegmentSize, g.GroupSegments = int(size), int(min((space-unit)/(size+ledgerSize), largestGroup))
	g.GroupLedger = roundUp(int64(g.GroupSegments) * ledgerSize)
	g.Segments = g.SegmentsBefore(f.spec.Size)
	return g
}

// PlanMemory returns a layout for a tier that has no file, and so no ledger.
func PlanMemory(size int64, maxRecordSize int) tier.Geometry {
	g := (&File{spec: Spec{Size: size, MaxRecordSize: maxRecordSize}}).Plan()
	return tier.Geometry{SegmentSize: g.SegmentSize, Segments: int(size / int64(g.SegmentSize)), Salt: g.Salt}
}

// The journal has room for about a twentieth of a second of the fastest overwriting, and the
// list of changes for a key in every 4 KiB.
func journalSize(tierSize int64) int64 { return roundUp(min(tierSize/2048, 1<<20)) }
func changesSize(tierSize int64) int64 { return roundUp(min(tierSize/512, 1<<30)) }

// Refit returns the layout that the file was found with, at the size that it has now.
// It fails if that is too small for it.
func (f *File) Refit() (tier.Geometry, bool) {
	g := f.Found.Geometry
	if f.spec.Size == 0 || g.SegmentSize == 0 {
		return g, f.spec.Size == 0 && g.SegmentSize == 0
	}
	if g.Segments = g.SegmentsBefore(f.spec.Size); g.GroupSegments == 0 {
		// Format 1 has left no other place, and for most sizes this is nearly a segment.
		rest := max(0, f.spec.Size-g.End()) / unit * unit
		g.JournalAt, g.JournalSize = g.End(), min(journalSize(f.spec.Size), roundUp(rest/4))
		g.ChangesSize = rest - g.JournalSize
	}
	return g, g.Segments >= minSegments
}
