package nhc

import (
	"time"

	"nhcd/internal/index"
)

// casBatch is how many CAS values a shard takes at once.
const casBatch = 32

// A casSource is a worker's view of the one counter that CAS values come from. Once it
// finds that another worker is drawing at the same time, it goes through the shards'
// batches for a second, and so seldom writes the shared cache line. Values are unique
// either way, and rise for each key; for a client that is alone they rise across keys too.
type casSource struct {
	last        uint64
	lastTurn    time.Duration
	contendedAt uint32 // Unix time
}

func (w *Worker) newCAS(shard *index.Shard) uint64 {
	s, batch := &w.cas, &shard.Numbers
	if s.contendedAt == w.unixNow {
		if batch.Last == batch.End {
			batch.End = w.cache.lastCAS.Add(casBatch)
			batch.Last = batch.End - casBatch
		}
		batch.Last++
		return batch.Last
	}
	cas := w.cache.lastCAS.Add(1)
	if s.lastTurn == w.now && cas != s.last+1 {
		s.contendedAt = w.unixNow
	}
	s.last, s.lastTurn, batch.Last = cas, w.now, batch.End
	return cas
}
