package nhc

import (
	"nhcd/internal/index"
)

// Flush removes every item when the Unix time at comes, or now if it has. It
// replaces a delayed flush that is still to come. It returns false if it must be
// called again when the client is resumed.
func (cl *Client) Flush(at uint32) bool {
	if cl.reading > 0 || cl.stalled {
		return false
	}
	w := cl.worker
	c := w.cache
	// One more would have every loop sweep whole shards, so it is this client that waits.
	const quickToSweep = 1 << 20
	if c.catalog.Unswept.Load() >= index.CheapClears && c.catalog.Index.Bytes() > quickToSweep {
		cl.stall()
		return false
	}
	w.counters.Flushes.Add(1)
	c.lastFlush.Store(int64(w.now.Seconds()) + int64(max(at, w.unixNow)-w.unixNow))
	w.catalog.Flush(at, w.unixNow)
	return true
}

// LastFlush returns the uptime, in seconds, at which the latest flush took effect or
// will. It is 0 if there has been none.
func (c *Cache) LastFlush() int64 { return c.lastFlush.Load() }
