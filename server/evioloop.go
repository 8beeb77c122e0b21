package server

import (
	"sync"
	"time"

	"golang.org/x/sys/unix"

	"nhcd/internal/tier"
	"nhcd/nhc"
	"nhcd/protocol"
)

// An evioLoop is the state that goes with one of evio's loops.
//
// evio calls back only about an open connection, but reads and timers also finish
// for closed ones. So other goroutines complete them, under the mutex. Only evio's
// own goroutine touches a socket, as only it knows that the descriptor is open.
type evioLoop struct {
	engine *evioEngine
	stats  *loopStats
	alarm  chan struct{} // has the minder look at the worker
	minder sync.WaitGroup

	mu       sync.Mutex
	worker   *nhc.Worker
	hub      *protocol.Hub
	touched  []*evioConn
	sessions int
	wakesAt  time.Time // when the minder will next look by itself, or zero
	stopping bool
}

func startEvioLoop(e *evioEngine, stats *loopStats) *evioLoop {
	l := &evioLoop{engine: e, stats: stats, alarm: make(chan struct{}, 1)}
	l.worker = e.server.cache.NewWorker(l)
	l.hub = protocol.NewHub(stats, l.worker, e.server.cfg.MaxItemSize)
	l.minder.Go(l.mind)
	return l
}

// Read implements nhc.Loop.
func (l *evioLoop) Read(r *tier.Read) { l.engine.readers.add(readJob{r, l}) }

// Wake implements nhc.Loop.
func (l *evioLoop) Wake() {
	select {
	case l.alarm <- struct{}{}:
	default:
	}
}

func (l *evioLoop) finishRead(r *tier.Read) {
	l.enter()
	defer l.leave()
	r.Finish()
}

func (l *evioLoop) enter() {
	l.mu.Lock()
	l.worker.Poll()
}

// leave passes on the news for every connection that has some, and unlocks.
func (l *evioLoop) leave() {
	for i := 0; i < len(l.touched); i++ { //nolint:intrange // notifying one may touch another
		l.touched[i].notify()
	}
	clear(l.touched)
	l.touched = l.touched[:0]
	timeout, ok := l.worker.Timeout()
	if l.stopping && l.sessions == 0 || ok && (l.wakesAt.IsZero() || time.Until(l.wakesAt) > timeout+napLength) {
		l.Wake()
	}
	l.mu.Unlock()
}

// Go's timers may be a millisecond late, which is longer than most emulated reads.
// So the minder covers the last stretch before a deadline in naps.
const (
	timerSlack = 2 * time.Millisecond
	napLength  = 50 * time.Microsecond
)

// mind polls the worker when it is woken or times out, until the loop has stopped.
func (l *evioLoop) mind() {
	timer := time.NewTimer(0)
	for {
		l.enter()
		timeout, timed := l.worker.Timeout()
		done := l.stopping && l.sessions == 0
		switch {
		case !timed:
			l.wakesAt = time.Time{}
		case timeout <= timerSlack:
			l.wakesAt = time.Now()
		default:
			l.wakesAt = time.Now().Add(timeout - timerSlack)
		}
		l.leave()

		switch {
		case done:
			return
		case !timed:
			<-l.alarm
		case timeout <= timerSlack:
			nap := unix.NsecToTimeval(int64(min(timeout, napLength)))
			_, _ = unix.Select(0, nil, nil, nil, &nap) // a signal only makes it shorter
		default:
			timer.Reset(timeout - timerSlack)
			select {
			case <-l.alarm:
			case <-timer.C:
			}
		}
	}
}

// stop waits for the sessions of closed connections to finish.
func (l *evioLoop) stop() {
	l.enter()
	l.stopping = true
	l.leave()
	l.minder.Wait()
}
