package protocol

import (
	"cmp"
	"slices"
	"sync"
	"sync/atomic"
	"time"
)

// stallLimit is how long a client may sit on memory that others are waiting for.
const stallLimit = 2 * time.Second

// A budget bounds the buffers of all sessions together. While there is room they take
// what they need and say so afterwards. Once there is none the budget is tight: they
// ask first and wait their turn, and those that have stalled are closed to make room.
// Small requests never ask.
type budget struct {
	tight atomic.Bool // read for every request
	_     [60]byte

	used             atomic.Int64
	waits, evictions atomic.Uint64

	mu         sync.Mutex
	waiters    []waiter
	newestNext bool
}

type waiter struct {
	session *Session
	size    int64
}

// limit leaves a quarter of the memory to the sessions' allowances.
func (s *Service) limit() int64 { return s.Config.ClientBudget() / 4 * 3 }

// hasRoom reports whether a waiter may go ahead. The input that waiters were left with does not
// come free by itself, so it must not keep them all waiting.
func (s *Service) hasRoom() bool {
	b := &s.budget
	if b.used.Load() < s.limit() {
		return true
	}
	active := b.used.Load()
	for _, w := range b.waiters {
		active -= min(w.session.account.charged.Load(), overrun)
	}
	return active < s.limit()/8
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
	if len(b.waiters) == 0 && s.hasRoom() {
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

// handOut serves the oldest and the newest waiter in turn. So none waits for ever, and
// none waits for a whole crowd that came just before it to be found stalled.
func (s *Service) handOut() {
	b := &s.budget
	for len(b.waiters) > 0 && s.hasRoom() {
		i := 0
		if b.newestNext = !b.newestNext; b.newestNext {
			i = len(b.waiters) - 1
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

// stalled returns the sessions that may be closed, in order. Those that hold some memory
// and wait for more are not to blame, unless they have all of it between them.
func (s *Service) stalled(sessions []*Session) []holder {
	waiting := make(map[*Session]bool)
	for _, w := range s.budget.waiters {
		waiting[w.session] = true
	}
	var active, waiters []holder
	for _, session := range sessions {
		a := &session.account
		switch h := (holder{session, time.Duration(a.stalledSince.Load()), a.charged.Load() + a.granted.Load()}); {
		case h.bytes == 0:
		case waiting[session] && h.bytes <= overrun:
		case waiting[session]:
			waiters = append(waiters, h)
		default:
			active = append(active, h)
		}
	}
	if len(active) == 0 {
		active = waiters
	}
	now := s.Clock.Now()
	active = slices.DeleteFunc(active, func(h holder) bool { return h.since == 0 || now-h.since <= stallLimit })
	slices.SortFunc(active, func(a, b holder) int { return cmp.Compare(a.since, b.since) })
	return active
}
