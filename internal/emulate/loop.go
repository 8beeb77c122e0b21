package emulate

import (
	"container/heap"
	"slices"
	"time"

	"nhcd/internal/clock"
	"nhcd/internal/tier"
)

// Tiers has a Device for each tier of a cache, which is nil for a real one.
type Tiers [tier.Max]*Device

// Loop returns the Completions of a new event loop.
func (t *Tiers) Loop(clk *clock.Clock) tier.Completions { return &loop{tiers: t, clock: clk} }

type loop struct {
	tiers  *Tiers
	clock  *clock.Clock
	timers timers
}

func (l *loop) Defers(t int) bool { return l.tiers[t] != nil }

func (l *loop) Read(t, size int, over func())  { l.hold(t, (*Device).Read, size, over) }
func (l *loop) Write(t, size int, over func()) { l.hold(t, (*Device).Write, size, over) }

func (l *loop) hold(t int, queue access, size int, over func()) {
	if device := l.tiers[t]; device == nil {
		over()
	} else {
		l.timers = append(l.timers, timer{queue(device, l.clock.Now(), size), over})
		heap.Fix(&l.timers, len(l.timers)-1)
	}
}

func (l *loop) Poll(now time.Duration) {
	for len(l.timers) > 0 && l.timers[0].due <= now {
		over := l.timers[0].over
		heap.Pop(&l.timers)
		over()
	}
}

func (l *loop) Next() (due time.Duration, ok bool) {
	if len(l.timers) == 0 {
		return 0, false
	}
	return l.timers[0].due, true
}

type timer struct {
	due  time.Duration
	over func()
}

// timers is a heap. Nothing passes through Push and Pop, where it would be allocated.
type timers []timer

func (h timers) Len() int           { return len(h) }
func (h timers) Less(i, j int) bool { return h[i].due < h[j].due }
func (h timers) Swap(i, j int)      { h[i], h[j] = h[j], h[i] }
func (h *timers) Push(any)          {}

func (h *timers) Pop() any {
	*h = slices.Delete(*h, len(*h)-1, len(*h))
	return nil
}
