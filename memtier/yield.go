package memtier

// Yield sets how many bytes of the tier's size are kept free of items, for the
// index to use. Pages that are in the way stay in use until Trespassers comes to them.
func (t *Tier) Yield(bytes int64) {
	pool := &t.pool
	pool.mu.Lock()
	pool.wanted = max(0, pool.capacity-int32((bytes+1<<t.pageShift-1)>>t.pageShift))
	t.policy.Resize(int64(pool.wanted)<<t.pageShift, t.ghosts.Bytes[:t.ghostsSize.Load()])
	old := pool.limit.Load()
	t.followWanted()
	regained := old < min(pool.limit.Load(), pool.touched.Load())
	if pool.unlock(); regained {
		t.reopenBelowLimit(old)
	}
}

// Capacity returns what Room would be with no items, once all that is yielded has been cleared.
func (t *Tier) Capacity() int64 {
	t.pool.mu.Lock()
	defer t.pool.mu.Unlock()
	return int64(t.pool.wanted) << t.pageShift
}

// followWanted lowers the limit only past pages that are not resident. To close the others all
// at once would leave writers no room until the last had been cleared.
func (s *shared) followWanted() {
	s.setLimit(max(s.pool.wanted, min(s.pool.limit.Load(), s.pool.touched.Load())))
}

// Trespassers returns yielded pages that are empty to the system. It closes the next one that
// is not, and appends its chunks for the caller to Move. It stops short of a page that
// is yet to be adopted.
func (t *Tier) Trespassers(dst []Chunk) []Chunk {
	for {
		n, done := t.retreat()
		if done {
			return dst
		}
		if n == noPage {
			continue
		}
		if p := t.lockListable(n); p != nil {
			isYielded := n >= t.pool.limit.Load() // else a Yield has come between
			if isYielded {
				p.close(n)
				dst = t.occupants(dst, n)
			}
			if p.unlock(); isYielded {
				return dst
			}
		} else if t.pages[n].owner.Load() != inPool {
			return dst
		}
	}
}

// retreat returns a few yielded pages to the system. inTheWay is the page in use that has
// stopped it, if any.
func (s *shared) retreat() (inTheWay int32, done bool) {
	const pagesPerLock = 64
	pool := &s.pool
	pool.mu.Lock()
	defer pool.unlock()
	resident := pool.touched.Load()
	end, inTheWay := resident, noPage
	for end > pool.wanted && resident-end < pagesPerLock {
		if s.setLimit(min(pool.limit.Load(), end-1)); s.pages[end-1].owner.Load() != inPool {
			inTheWay = end - 1
			break
		}
		end = pool.touched.Add(-1)
	}
	if s.arena.Release(s.offset(end), s.offset(resident)); s.file != nil {
		s.file.Release(s.offset(end))
	}
	return inTheWay, end <= pool.wanted
}
