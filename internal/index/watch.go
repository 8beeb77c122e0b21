package index

// Cores that all read one key would take turns at its shard's lock. Instead, each may keep what it
// has read for as long as a Watch shows that nothing has changed, which writes no shared memory.

// A Watch tells whether a shard may have changed. The zero Watch says that it has.
type Watch struct {
	shard          *Shard
	version, epoch uint32
}

// LockToRead is Lock, and also reports whether another has had to be waited for.
func (ix *Index) LockToRead(hash uint64) (s *Shard, wasBusy bool) {
	s = &ix.shards[hash>>ix.shardShift]
	if wasBusy = !s.mu.TryLock(); wasBusy {
		s.mu.Lock()
	}
	s.followEpoch()
	return s, wasBusy
}

// UnlockUnchanged is Unlock for one who has changed no item.
func (s *Shard) UnlockUnchanged() { s.mu.Unlock() }

// Watch returns one that holds until the next Unlock or Clear.
func (s *Shard) Watch() Watch {
	s.isWatched = true
	return Watch{s, s.version.Load(), s.epoch}
}

// Holds reports whether the shard's items are as they were.
func (w *Watch) Holds(ix *Index) bool {
	return w.shard != nil && w.shard.version.Load() == w.version && ix.epoch.Load() == w.epoch
}
