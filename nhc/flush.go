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
	if c.unswept.Load() >= index.CheapClears && c.index.Bytes() > quickToSweep {
		cl.stall()
		return false
	}
	w.counters.Flushes.Add(1)
	c.flushMu.Lock()
	defer c.flushMu.Unlock()
	c.lastFlush.Store(int64(w.now.Seconds()) + int64(max(at, w.unixNow)-w.unixNow))
	if at <= w.unixNow {
		c.flush()
		at = 0
	}
	c.setFlushAt(at)
	return true
}

// LastFlush returns the uptime, in seconds, at which the latest flush took effect or
// will. It is 0 if there has been none.
func (c *Cache) LastFlush() int64 { return c.lastFlush.Load() }

func (c *Cache) flush() {
	// In this order: a record that is published before the first is covered by the second.
	c.index.Clear()
	for _, l := range c.stores[1:] {
		l.Log.Forget()
	}
	c.unswept.Add(1)
	c.flushed.Raise()
}

func (c *Cache) setFlushAt(at uint32) {
	for _, l := range c.stores[1:] {
		l.SetFlushAt(at)
	}
	c.flushAt.Store(at)
}

// flushIfDue carries out a delayed flush. No one may see its time as past before
// the flush has happened, so flushAt is cleared last.
func (c *Cache) flushIfDue(now uint32) {
	if at := c.flushAt.Load(); at == 0 || at > now {
		return
	}
	c.flushMu.Lock()
	defer c.flushMu.Unlock()
	if at := c.flushAt.Load(); at != 0 && at <= now {
		c.flush()
		c.setFlushAt(0)
	}
}
