package server

import (
	"encoding/binary"
	"errors"
	"runtime"
	"sync"

	"golang.org/x/sys/unix"

	"nhcd/internal/ring"
	"nhcd/internal/tier"
	"nhcd/nhc"
	"nhcd/protocol"
)

// A completion's tag is a kind of operation, above a number in a table.
const (
	tagDoorbell = (iota + 1) << 32
	tagReceive
	tagPoll
	tagSend
	tagRead

	tagNumber = 1<<32 - 1
)

// A ringLoop serves its connections, and their flash reads, with one system call
// per turn.
type ringLoop struct {
	server  *Server
	traffic *traffic
	ring    *ring.Ring
	worker  *nhc.Worker
	hub     *protocol.Hub

	conns   table[ringConn]
	reads   table[tier.Read]
	touched []*ringConn // connections to attend to before the next turn
	yielded []*ringConn // those to attend to in the next
	ending  bool
	tight   bool // as the clients' memory budget last was

	rung     [8]byte // where the doorbell is read to
	finished chan struct{}

	// Other goroutines write these, and ring the doorbell, an eventfd.
	mu       sync.Mutex
	doorbell int // -1 once closed
	arrivals []arrival
	stopping bool
}

func startRingLoop(s *Server) (*ringLoop, error) {
	doorbell, err := unix.Eventfd(0, unix.EFD_CLOEXEC)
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
		if l.ring, err = ring.New(); err != nil {
			started <- err
			return
		}
		l.worker = s.cache.NewWorker(l)
		l.hub = s.service.NewHub(l.worker)
		started <- nil
		l.run()
		_ = l.ring.Close()
	}()
	return l, <-started
}

func (l *ringLoop) run() {
	l.ring.Read(l.doorbell, l.rung[:], 0, tagDoorbell)
	for !l.ending || l.conns.len() > 0 {
		l.worker.Submit()
		timeout, ok := l.worker.Timeout()
		if len(l.yielded) > 0 {
			timeout = 0
		} else if !ok {
			timeout = ring.Forever
		}
		l.touched, l.yielded = l.yielded, l.touched[:0]
		if err := l.ring.Turn(timeout); err != nil {
			panic(err) // every error that a correct caller can get is handled
		}
		l.worker.Poll()
		for completion := range l.ring.Completions {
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
	case tagReceive:
		l.conns.get(n).received(c)
	case tagPoll:
		l.conns.get(n).readable()
	case tagSend:
		l.conns.get(n).sent(c.Result())
	case tagRead:
		read := l.reads.remove(n)
		size, err := c.Result()
		if errors.Is(err, unix.EINTR) || errors.Is(err, unix.EAGAIN) {
			l.Read(read)
			return
		}
		read.SetResult(size, err)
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

func (l *ringLoop) adopt(a arrival) { l.tell(func() { l.arrivals = append(l.arrivals, a) }) }

func (l *ringLoop) stop() {
	l.tell(func() { l.stopping = true })
	<-l.finished
}

// tell makes a change under the loop's mutex, and rings the doorbell.
func (l *ringLoop) tell(change func()) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if change(); l.doorbell >= 0 {
		var one [8]byte
		binary.NativeEndian.PutUint64(one[:], 1)
		_, _ = unix.Write(l.doorbell, one[:]) // fails only if the count overflows
	}
}

func (l *ringLoop) answerDoorbell() {
	l.mu.Lock()
	arrivals, stopping := l.arrivals, l.stopping
	l.arrivals = nil
	l.mu.Unlock()

	for _, a := range arrivals {
		l.open(a)
	}
	if l.ending = stopping; stopping {
		l.eachConn((*ringConn).disconnect)
	}
	l.ring.Read(l.doorbell, l.rung[:], 0, tagDoorbell)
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
