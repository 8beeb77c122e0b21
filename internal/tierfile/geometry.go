package tierfile

import (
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

// firstSegment returns where a new layout's segments start.
func firstSegment() int64 { return roundUp(labelCopies*labelSize) + roundUp(ledger.MarksSize) }

// Plan returns a layout for the file that owes nothing to what it holds.
//
// Large segments make large writes and waste little at their ends; small ones lose
// less capacity to the few that are kept free. A record must fit in one, unless the
// tier is too small for that.
func (f *File) Plan() tier.Geometry {
	g := tier.Geometry{Start: firstSegment(), Salt: rand.Uint32()}
	if f.spec.Size == 0 {
		return g
	}
	const smallest, largest = 64 << 10, 4 << 20
	space := f.spec.Size - g.Start
	record := roundUp(int64(f.spec.MaxRecordSize)*101/100) + 2*unit // with room for framing and the ledger
	size := min(max(space/64, min(4*record, space/32), smallest), largest)
	size = min(max(size, record), space/minSegments) / unit * unit
	g.SegmentSize, g.LedgerSize, g.Segments = int(size), int(roundUp(int64(ledger.Size(int(size))))), int(space/size)
	return g
}

// Refit returns the layout that the file was found with, at the size that it has now.
// It fails if that is too small for it.
func (f *File) Refit() (tier.Geometry, bool) {
	g := f.Found.Geometry
	if f.spec.Size == 0 || g.SegmentSize == 0 {
		return g, f.spec.Size == 0 && g.SegmentSize == 0
	}
	g.Segments = int((f.spec.Size - g.Start) / int64(g.SegmentSize))
	return g, g.Segments >= minSegments
}
