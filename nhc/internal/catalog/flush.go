package catalog

// Flush removes every item when the Unix time at comes, or now if it has. It replaces a delayed
// flush that is still to come.
func (c *Catalog) Flush(at, now uint32) {
	c.flushMu.Lock()
	defer c.flushMu.Unlock()
	if at <= now {
		c.clear()
		at = 0
	}
	c.setFlushAt(at)
}

// Clear removes every item, and leaves a delayed flush in force.
func (c *Catalog) Clear() {
	c.flushMu.Lock()
	defer c.flushMu.Unlock()
	c.clear()
}

// FlushAt returns the Unix time of a delayed flush, or 0.
func (c *Catalog) FlushAt() uint32 { return c.flushAt.Load() }

// FlushIfDue carries out a delayed flush. No one may see its time as past before the flush has
// happened, so flushAt is cleared last.
func (c *Catalog) FlushIfDue(now uint32) {
	if at := c.flushAt.Load(); at == 0 || at > now {
		return
	}
	c.flushMu.Lock()
	defer c.flushMu.Unlock()
	if at := c.flushAt.Load(); at != 0 && at <= now {
		c.clear()
		c.setFlushAt(0)
	}
}

func (c *Catalog) clear() {
	// In this order: a copy that is entered or published before one step is covered by the next.
	if l := c.loading.Load(); l != nil {
		l.isVoid.Store(true)
	}
	c.Index.Clear()
	c.Curves.Clear()
	for _, s := range c.Drives {
		s.Log.Forget()
	}
	c.Unswept.Add(1)
	c.Flushed.Raise()
}

func (c *Catalog) setFlushAt(at uint32) {
	for _, s := range c.Drives {
		s.SetFlushAt(at)
	}
	c.flushAt.Store(at)
}
