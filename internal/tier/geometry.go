package tier

// SegmentsForTwoStreams is how many a log needs to give the records that it keeps segments of their own.
const SegmentsForTwoStreams = 32

// Geometry says how a device is divided. Segments come in groups, each behind its own part of
// the ledger, so that the ledger is dense and the device can still grow:
//
//	| labels | marks | journal | changes | ledger | segment | segment ... | ledger | segment ...
//	               Start
//
// A file that format 1 has laid out has no groups. Each segment ends in its own ledger, and the
// journal and the changes have what is left behind the last.
type Geometry struct {
	Start       int64
	SegmentSize int
	Segments    int
	Salt        uint32 // differs between formattings, so that old records fail their checksums

	GroupSegments int   // 0 if there are no groups
	GroupLedger   int64 // bytes
	LedgerSize    int   // the end of each segment, if there are no groups

	JournalAt                int64
	JournalSize, ChangesSize int64

	// These are not stored.
	Lanes int   // how many goroutines may append at once, if more than one
	Base  int64 // the bytes of the segments on the tier's drives before this one
}

// Capacity returns the bytes of a segment that the log may write.
func (g *Geometry) Capacity() int { return g.SegmentSize - g.LedgerSize }

// GroupSize returns the bytes of a group, its ledger included.
func (g *Geometry) GroupSize() int64 {
	return g.GroupLedger + int64(g.GroupSegments)*int64(g.SegmentSize)
}

// GroupStart returns the offset of a group's ledger.
func (g *Geometry) GroupStart(group int) int64 {
	return g.Start + g.JournalSize + g.ChangesSize + int64(group)*g.GroupSize()
}

// StartOf returns the offset of segment n.
func (g *Geometry) StartOf(n int) int64 {
	if g.GroupSegments == 0 {
		return g.Start + int64(n)*int64(g.SegmentSize)
	}
	return g.GroupStart(n/g.GroupSegments) + g.GroupLedger + int64(n%g.GroupSegments)*int64(g.SegmentSize)
}

// SegmentsBefore returns how many whole segments lie before an offset.
func (g *Geometry) SegmentsBefore(offset int64) int {
	if g.GroupSegments == 0 {
		return int((offset - g.Start) / int64(g.SegmentSize))
	}
	offset = max(0, offset-g.GroupStart(0))
	return int(offset/g.GroupSize())*g.GroupSegments + int(max(0, offset%g.GroupSize()-g.GroupLedger)/int64(g.SegmentSize))
}

// SegmentAround returns the offset of the segment that holds an offset.
func (g *Geometry) SegmentAround(offset int64) int64 { return g.StartOf(g.SegmentsBefore(offset)) }

// End returns where the last segment ends.
func (g *Geometry) End() int64 { return g.StartOf(g.Segments-1) + int64(g.SegmentSize) }

// WriteBuffers returns how many segments a flash device has in memory. Each lane fills one with
// new records and one with those that are kept, while a third is written.
func (g *Geometry) WriteBuffers() int { return 3 * max(1, g.Lanes) }
