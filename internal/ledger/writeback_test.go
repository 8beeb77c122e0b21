package ledger

import (
	"slices"
	"testing"

	"nhcd/internal/testenv"
	"nhcd/internal/tier"
)

func TestWriteBackCountsAChangedPageOnceInEachPeriod(t *testing.T) {
	g := tier.Geometry{Start: MarksSize, SegmentSize: 1 << 20, LedgerSize: 3 * tier.BlockSize, Segments: 2}
	l := New(make([]byte, MarksSize+2*g.SegmentSize), g)
	w := l.MeterWriteBack()
	var pages []int64
	change := func(segment, offset int) {
		testenv.Must(t, l.Segment(segment, 1).SetLive(offset, fineGranule, false))
		pages = append(pages, w.Bytes()/tier.BlockSize)
	}
	change(0, 0)
	change(0, 2000)
	change(0, 1_000_000)
	change(1, 0)
	w.Tick(w.period / 2)
	change(0, 0)
	w.Tick(w.period)
	change(0, 0)
	if want := []int64{1, 1, 2, 3, 3, 4}; !slices.Equal(pages, want) {
		t.Errorf("the pages add up as %v, want %v", pages, want)
	}
}
