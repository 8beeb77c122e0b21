package tierfile

import (
	"testing"

	"nhcd/internal/tier"
)

func TestTierWithRoomForTwoStreamsIsCutIntoEnoughSegments(t *testing.T) {
	for size := int64(40 << 20); size < 512<<20; size += 1 << 20 {
		g := (&File{spec: Spec{Size: size, MaxRecordSize: 1<<20 + 300}}).Plan()
		if g.Segments < tier.SegmentsForTwoStreams || g.End() > size {
			t.Errorf("%d MiB have %d segments, which end at %d", size>>20, g.Segments, g.End())
		}
	}
}
