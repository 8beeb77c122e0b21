package server

import (
	"encoding/binary"
	"runtime"
	"sync"

	"golang.org/x/sys/unix"

	"nhcd/internal/ring"
	"nhcd/internal/tier"
	"nhcd/internal/yield"
	"nhcd/nhc"
	"nhcd/protocol"
)

// A completion's tag is a kind of operation, above a number in a table.
const (
	tagDoorbell = (iota + 1) << 32
	tagReceive
	tagReceiveOnce
	tagPoll
	tagSend
	tagRead

	tagNumber = 1<<32 - 1
)

// A ringLoop serves its connections, and their flash reads, with one system call
// per turn, or three where io_uring is denied.
type ringLoop struct {
	server  *Server
	traffic *traffic
	ring    ring.Queue
	worker  *nhc.Worker
	hub     *protocol.Hub

	conns   table[ringConn]
	reads   table[tier.Read]
	touched []*ringConn // connections to attend to before the next turn
	yielded []*ringConn // those to attend to in the next
	ending  bool
	tight   bool // as the clients' memory budget last was

	finished chan struct{}

	// Other goroutines write these, and ring the doorbell, an eventfd.
	mu            sync.Mutex
	doorbell      int // -1 once closed
	arrivals      []arrival
	readElsewhere []*tier.Read
	isRung        bool
	stopping      bool
}

func startRingLoop(s *Server, newQueue func() (ring.Queue, error)) (*ringLoop, error) {
	doorbell, err := unix.Eventfd(0, unix.EFD_CLOEXEC|unix.EFD_NONBLOCK)
	if err != nil {
		return nil, err
	}
	l := &ringLoop{server: s, traffic: s.newTraffic(), doorbell: doorbell, finished: make(chan struct{})}
	started := make(chan error)
	go func() {
		runtime.LockOSThread()
		defer close(l.finished)
		defer l.closeDoorbell()
		var err error
		if l.ring, err = newQueue(); err != nil {
			started <- err
			return
		}
		defer l.ring.Close()
		if err := l.ring.Add(doorbell); err != nil {
			started <- err
			return
		}
		l.worker = s.cache.NewWorker(l)
		l.hub = s.service.NewHub(l.worker)
		started <- nil
		l.run()
	}()
	return l, <-started
}

func (l *ringLoop) run() {
	l.ring.Poll(l.doorbell, tagDoorbell)
	var manners yield.Timer
	for !l.ending || l.conns.len() > 0 {
		manners.Turn(l.server.clock.Now())
		l.worker.Submit()
		timeout, ok := l.worker.Timeout()
		if len(l.yielded) > 0 {
			timeout = 0
		} else if !ok {
			timeout = ring.Forever
		}
		l.touched, l.yielded = l.yielded, l.touched[:0]
		completions, err := l.ring.Turn(timeout)
		if err != nil {
			panic(err) // every error that a correct caller can get is handled
		}
		l.worker.Poll()
		for _, completion := range completions {
			l.dispatch(completion)
		}
		if was := l.tight; l.hub.MemoryIsTight() != was {
			l.tight = !was
			l.eachConn((*ringConn).touch)
		}
		for i := 0; i < len(l.touched); i++ { //nolint:intrange // attending to one may touch another
			l.touched[i].attend()
		}
	}
}

func (l *ringLoop) dispatch(c ring.Completion) {
	switch n := int(c.Tag & tagNumber); c.Tag &^ tagNumber {
	case tagReceive, tagReceiveOnce:
		l.conns.get(n).received(c)
	case tagPoll:
		l.conns.get(n).readable()
	case tagSend:
		l.conns.get(n).sent(c.Result())
	case tagRead:
		read := l.reads.remove(n)
		if size, _ := c.Result(); size < len(read.Buf) {
			l.server.readers.add(readJob{read, l}) // a thread may wait, and finds any real error too
			return
		}
		read.Err = nil
		read.Finish()
	case tagDoorbell:
		l.answerDoorbell()
	}
}

// Read implements nhc.Loop.
func (l *ringLoop) Read(r *tier.Read) {
	l.ring.Read(r.File, r.Buf, r.Offset, tagRead|uint64(l.reads.add(r)))
}

// Wake implements nhc.Loop.
func (l *ringLoop) Wake() { l.tell(func() {}) }

func (l *ringLoop) finishRead(r *tier.Read) {
	l.tell(func() { l.readElsewhere = append(l.readElsewhere, r) })
}

func (l *ringLoop) adopt(a arrival) { l.tell(func() { l.arrivals = append(l.arrivals, a) }) }

func (l *ringLoop) stop() {
	l.tell(func() { l.stopping = true })
	<-l.finished
}

// tell makes a change under the loop's mutex, and rings the doorbell.
func (l *ringLoop) tell(change func()) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if change(); l.doorbell >= 0 && !l.isRung {
		l.isRung = true
		var one [8]byte
		binary.NativeEndian.PutUint64(one[:], 1)
		_, _ = unix.Write(l.doorbell, one[:]) // fails only if the count overflows
	}
}

func (l *ringLoop) answerDoorbell() {
	var count [8]byte
	_, _ = unix.Read(l.doorbell, count[:]) // fails only if there is nothing to clear
	l.mu.Lock()
	arrivals, reads, stopping := l.arrivals, l.readElsewhere, l.stopping
	l.arrivals, l.readElsewhere, l.isRung = nil, nil, false
	l.mu.Unlock()

	l.worker.Poll() // for a Wake that has come since the turn's, and has not rung
	for _, read := range reads {
		read.Finish()
	}
	for _, a := range arrivals {
		l.open(a)
	}
	if l.ending = stopping; stopping {
		l.eachConn((*ringConn).disconnect)
	}
	l.ring.Poll(l.doorbell, tagDoorbell)
}

func (l *ringLoop) eachConn(visit func(*ringConn)) {
	for _, c := range l.conns.entries {
		if c != nil {
			visit(c)
		}
	}
}

func (l *ringLoop) closeDoorbell() {
	l.mu.Lock()
	defer l.mu.Unlock()
	_ = unix.Close(l.doorbell)
	l.doorbell = -1
}

// A table gives small numbers to the things that operations are in flight for, and
// keeps those reachable.
type table[T any] struct {
	entries []*T
	vacant  []int
}

func (t *table[T]) len() int     { return len(t.entries) - len(t.vacant) }
func (t *table[T]) get(n int) *T { return t.entries[n] }

func (t *table[T]) add(entry *T) (n int) {
	if last := len(t.vacant) - 1; last >= 0 {
		n, t.vacant = t.vacant[last], t.vacant[:last]
		t.entries[n] = entry
		return n
	}
	t.entries = append(t.entries, entry)
	return len(t.entries) - 1
}

func (t *table[T]) remove(n int) *T {
	entry := t.entries[n]
	t.entries[n], t.vacant = nil, append(t.vacant, n)
	return entry
}
