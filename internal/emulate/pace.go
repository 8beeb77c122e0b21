package emulate

import (
	"context"
	"time"

	"nhcd/internal/clock"
	"nhcd/internal/tier"
)

const (
	paceWindow = 256 << 10
	// backgroundWindow is in the device's time.
	backgroundWindow = time.Millisecond
)

// Pace returns that of a new mover, which waits no more once ctx is done. One that works in the
// background queues little at a time, so that reads do not wait long behind it.
func (t *Tiers) Pace(ctx context.Context, clk *clock.Clock, background bool) tier.Pace {
	return &pace{tiers: t, clock: clk, done: ctx.Done(), background: background}
}

// As on a real device, a mover may have some I/O in flight: the window that it is filling, and
// the one before.
type pace struct {
	tiers      *Tiers
	clock      *clock.Clock
	done       <-chan struct{}
	background bool

	due     time.Duration // when all of its I/O is over
	windows [tier.Max]struct {
		bytes    int64
		previous time.Duration // when the window before leaves the device's queue
	}
}

func (p *pace) Read(t, size int)  { p.follow(t, (*Device).Read, size) }
func (p *pace) Write(t, size int) { p.follow(t, (*Device).Write, size) }

func (p *pace) follow(t int, queue access, size int) {
	device := p.tiers[t]
	if device == nil {
		return
	}
	due, window := queue(device, p.clock.Now(), size), int64(paceWindow)
	if bandwidth := device.profile.WriteBandwidth; p.background && bandwidth > 0 {
		window = int64(float64(bandwidth) * backgroundWindow.Seconds())
	}
	w := &p.windows[t]
	p.due = max(p.due, due)
	if w.bytes += int64(size); w.bytes >= window {
		select {
		case <-p.done:
		case <-time.After(w.previous - p.clock.Now()):
		}
		w.bytes, w.previous = 0, due-device.profile.Latency
	}
}

func (p *pace) IsBehind(t int) bool {
	if p.tiers[t] == nil || p.tiers[t].profile.WriteBandwidth == 0 {
		return false
	}
	long := paceWindow * time.Second / time.Duration(p.tiers[t].profile.WriteBandwidth) / 2
	now := p.clock.Now()
	return p.tiers[t].backlog(now) > max(long, p.tiers[t+1].backlog(now))
}

func (p *pace) Then(over func()) {
	if p.due == 0 || p.due <= p.clock.Now() {
		over()
	} else {
		time.AfterFunc(p.due-p.clock.Now(), over)
	}
}
