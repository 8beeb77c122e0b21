package protocol

import (
	"cmp"
	"slices"
	"sync"
	"sync/atomic"
	"time"
)

// A budget bounds the buffers of all sessions together. While there is room they take
// what they need and say so afterwards. Once there is none the budget is tight: they
// ask first and wait their turn, and those that have stalled are closed to make room.
// Small requests never ask.
type budget struct {
	tight atomic.Bool // read for every request
	_     [60]byte

	used             atomic.Int64
	watchers         atomic.Int64
	waits, evictions atomic.Uint64

	mu         sync.Mutex
	waiters    []waiter
	newestNext bool
}

type waiter struct {
	session *Session
	size    int64
}

// limit leaves a quarter of the memory to the sessions' allowances, and some to the watchers.
func (s *Service) limit() int64 {
	whole := s.Config.ClientBudget()
	return max(whole/4*3-s.budget.watchers.Load()*feedMemory, whole/4)
}

// MemoryIsTight reports whether loops should read from a socket only when its session wants
// more, and not keep a standing order with the kernel.
func (s *Service) MemoryIsTight() bool { return s.budget.tight.Load() }

func (s *Service) charge(bytes int64) {
	b := &s.budget
	switch used := b.used.Add(bytes); {
	case bytes > 0 && used > s.limit():
		b.tight.Store(true)
	case bytes < 0 && b.tight.Load():
		b.mu.Lock()
		defer b.mu.Unlock()
		s.handOut()
	}
}

// request reports whether a session may go ahead. If not, it is nudged with a grant.
func (s *Service) request(session *Session, size int) bool {
	b := &s.budget
	b.mu.Lock()
	defer b.mu.Unlock()
	if len(b.waiters) == 0 && b.used.Load() < s.limit() {
		return true
	}
	b.waiters = append(b.waiters, waiter{session, int64(size)})
	b.waits.Add(1)
	return false
}

func (s *Service) withdraw(session *Session) {
	b := &s.budget
	b.mu.Lock()
	defer b.mu.Unlock()
	b.waiters = slices.DeleteFunc(b.waiters, func(w waiter) bool { return w.session == session })
}

// nextWaiter returns whose turn it is, or -1. While there is room, that is the oldest and the
// newest in turn. So none waits for ever, and none waits for a whole crowd that came just before
// it to be found stalled.
//
// What waiters hold does not come free by itself. If they have nearly all of it between them,
// the one that has most goes beyond the limit, and so gets to the end of its request.
func (s *Service) nextWaiter() int {
	b := &s.budget
	active := b.used.Load()
	if active < s.limit() {
		if b.newestNext = !b.newestNext; b.newestNext {
			return len(b.waiters) - 1
		}
		return 0
	}
	largest, most := -1, int64(0)
	for i, w := range b.waiters {
		held := w.session.account.charged.Load()
		if active -= held; held > most {
			largest, most = i, held
		}
	}
	if active >= most {
		return -1
	}
	return largest
}

func (s *Service) handOut() {
	b := &s.budget
	for len(b.waiters) > 0 {
		i := s.nextWaiter()
		if i < 0 {
			return
		}
		w := b.waiters[i]
		b.waiters = slices.Delete(b.waiters, i, i+1)
		b.used.Add(w.size)
		w.session.account.stalledSince.Store(int64(s.Clock.Now()))
		w.session.account.granted.Store(w.size)
		w.session.client.Nudge()
	}
}

// CloseStalled closes stalled sessions, the longest stalled first, as far as their memory is
// needed. It should be called several times a second while MemoryIsTight, and
// returns how many it has closed.
func (s *Service) CloseStalled(sessions []*Session) (closed int) {
	b := &s.budget
	b.mu.Lock()
	defer b.mu.Unlock()
	s.handOut()
	// Replies that are made in the background do not ask, hence the second limit.
	excess := b.used.Load() - 2*s.limit()
	if len(b.waiters) > 0 {
		excess += s.limit() + 1
	} else if b.used.Load() < s.limit()/2 {
		b.tight.Store(false)
	}
	for _, w := range b.waiters {
		excess += w.size
	}

	for _, h := range s.stalled(sessions) {
		if excess <= 0 {
			break
		}
		if excess -= h.bytes; !h.session.account.evicted.Swap(true) {
			h.session.client.Nudge()
			closed++
		}
	}
	b.evictions.Add(uint64(closed))
	return closed
}

type holder struct {
	session *Session
	since   time.Duration
	bytes   int64
}

// stalled returns the sessions that may be closed, in order. Those that wait are not to blame.
func (s *Service) stalled(sessions []*Session) (active []holder) {
	waiting := make(map[*Session]bool)
	for _, w := range s.budget.waiters {
		waiting[w.session] = true
	}
	for _, session := range sessions {
		a := &session.account
		if h := (holder{session, time.Duration(a.stalledSince.Load()), a.charged.Load() + a.granted.Load()}); h.bytes > 0 && !waiting[session] {
			active = append(active, h)
		}
	}
	now := s.Clock.Now()
	active = slices.DeleteFunc(active, func(h holder) bool { return h.since == 0 || now-h.since <= s.Config.StallLimit })
	slices.SortFunc(active, func(a, b holder) int { return cmp.Compare(a.since, b.since) })
	return active
}
