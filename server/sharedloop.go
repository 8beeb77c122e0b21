package server

import (
	"runtime"
	"sync"
	"time"

	"golang.org/x/sys/unix"

	"nhcd/internal/tier"
	"nhcd/nhc"
	"nhcd/protocol"
)

// A sharedLoop is an event loop's state without a thread of its own. Whoever has
// something for it enters, under its mutex: evio's callbacks, the goroutines of
// UDP clients, and those that finish reads and timers.
type sharedLoop struct {
	server  *Server
	traffic *traffic
	alarm   chan struct{} // has the minder look at the worker
	minder  sync.WaitGroup

	mu       sync.Mutex
	worker   *nhc.Worker
	hub      *protocol.Hub
	touched  []*evioConn
	sessions int
	wakesAt  time.Time // when the minder will next look by itself, or zero
	stopping bool
}

// startSharedLoops returns one loop for each thread. They stop when the server does.
func (s *Server) startSharedLoops() []*sharedLoop {
	loops := make([]*sharedLoop, s.cfg.Threads)
	for i := range loops {
		l := &sharedLoop{server: s, traffic: s.newTraffic(), alarm: make(chan struct{}, 1)}
		l.worker = s.cache.NewWorker(l)
		l.hub = s.service.NewHub(l.worker)
		l.minder.Go(l.mind)
		loops[i] = l
	}
	s.sharedLoops = append(s.sharedLoops, loops...)
	return loops
}

// Read implements nhc.Loop.
func (l *sharedLoop) Read(r *tier.Read) { l.server.readers.add(readJob{r, l}) }

// Wake implements nhc.Loop.
func (l *sharedLoop) Wake() { raise(l.alarm) }

// raise signals on a channel of capacity one, unless a signal is pending.
func raise(signal chan<- struct{}) {
	select {
	case signal <- struct{}{}:
	default:
	}
}

// finish sees a session whose client has gone to its end. It returns having entered.
func (l *sharedLoop) finish(session *protocol.Session, woken <-chan struct{}) {
	for l.enter(); ; l.enter() {
		session.Disconnect()
		session.StartTurn()
		if session.Output(); session.Finished() {
			l.sessions--
			return
		}
		yielded := session.Yielded()
		if l.leave(); yielded {
			runtime.Gosched()
		} else {
			<-woken
		}
	}
}

func (l *sharedLoop) finishRead(r *tier.Read) {
	if l.mu.Lock(); l.stopping && l.sessions == 0 {
		l.mu.Unlock() // the read was abandoned, and the cache may be closed
		return
	}
	defer l.leave()
	l.worker.Poll()
	r.Finish()
}

func (l *sharedLoop) enter() {
	l.mu.Lock()
	l.worker.Poll()
}

// leave passes on the news for every connection that has some, and unlocks.
func (l *sharedLoop) leave() {
	for i := 0; i < len(l.touched); i++ { //nolint:intrange // notifying one may touch another
		l.touched[i].notify()
	}
	clear(l.touched)
	l.touched = l.touched[:0]
	l.worker.Submit()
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
func (l *sharedLoop) mind() {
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
func (l *sharedLoop) stop() {
	l.enter()
	l.stopping = true
	l.leave()
	l.minder.Wait()
}
