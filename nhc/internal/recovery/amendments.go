package recovery

import (
	"context"
	"log/slog"
	"sync/atomic"

	"nhcd/internal/item"
	"nhcd/internal/seglog"
	"nhcd/nhc/internal/catalog"
	"nhcd/nhc/internal/store"
)

// HasAmendments reports whether SaveAmendments may have work to do for some drive.
func HasAmendments(c *catalog.Catalog) bool {
	for _, d := range c.Drives {
		for range d.Log.AmendedSegments {
			return true
		}
	}
	return false
}

// SaveAmendments writes the new expiries of a drive's records into their segments' summaries, until
// ctx is done. One that it leaves out has its item expire early. No client or mover may be running.
func SaveAmendments(ctx context.Context, c *catalog.Catalog, s *store.Drive) {
	s.Log.Flush()
	s.Log.Checkpoint() // which must not undo the publishing
	var segments []int32
	for n := range s.Log.AmendedSegments {
		segments = append(segments, int32(n))
	}
	var saved atomic.Int64
	_ = eachSegment(ctx, c, s, segments, func(r *seglog.Reader, n int) { // the count tells
		if r.SaveAmendments(n, func(e *seglog.Entry) (item.Amendment, bool) { return c.AmendmentToSave(s.Tier, e) }) == nil {
			saved.Add(1)
		}
	})
	if unsaved := len(segments) - int(saved.Load()); unsaved > 0 {
		slog.Warn("some items that have been touched may expire early", "tier", s.Name, "segments", unsaved)
	}
}
