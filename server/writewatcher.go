package server

import (
	"errors"
	"sync"

	"golang.org/x/sys/unix"
)

// A writeWatcher wakes evio connections when their full sockets can take more.
// evio could send the remainder of a reply, but does not say when it has, and the
// session may have more waiting.
type writeWatcher struct {
	pipe    [2]int // interrupts the poll
	running sync.WaitGroup

	mu       sync.Mutex
	waiting  map[*evioConn]struct{}
	stopping bool
}

func startWriteWatcher() (*writeWatcher, error) {
	w := &writeWatcher{waiting: make(map[*evioConn]struct{})}
	if err := unix.Pipe(w.pipe[:]); err != nil {
		return nil, err
	}
	if err := errors.Join(unix.SetNonblock(w.pipe[0], true), unix.SetNonblock(w.pipe[1], true)); err != nil {
		w.stop()
		return nil, err
	}
	w.running.Go(w.run)
	return w, nil
}

func (w *writeWatcher) watch(c *evioConn) {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.waiting[c] = struct{}{}
	w.interrupt()
}

// forget lets go of a closed socket, which a poll would keep open.
func (w *writeWatcher) forget(c *evioConn) {
	w.mu.Lock()
	defer w.mu.Unlock()
	if _, ok := w.waiting[c]; ok {
		delete(w.waiting, c)
		w.interrupt()
	}
}

func (w *writeWatcher) interrupt() {
	_, _ = unix.Write(w.pipe[1], []byte{0}) // a full pipe interrupts too
}

func (w *writeWatcher) run() {
	var (
		fds   []unix.PollFd
		conns []*evioConn
		drain [256]byte
	)
	for {
		fds, conns = fds[:0], conns[:0]
		w.mu.Lock()
		for c := range w.waiting {
			fds, conns = append(fds, unix.PollFd{Fd: int32(c.socket), Events: unix.POLLOUT}), append(conns, c)
		}
		stopping := w.stopping
		w.mu.Unlock()
		if stopping {
			return
		}

		// A descriptor that has been closed and reused causes a needless wake at worst.
		fds = append(fds, unix.PollFd{Fd: int32(w.pipe[0]), Events: unix.POLLIN})
		_, _ = unix.Poll(fds, -1) // after a signal, no event is set
		_, _ = unix.Read(w.pipe[0], drain[:])
		for i, c := range conns {
			if fds[i].Revents != 0 {
				w.mu.Lock()
				delete(w.waiting, c)
				w.mu.Unlock()
				c.wake()
			}
		}
	}
}

func (w *writeWatcher) stop() {
	w.mu.Lock()
	w.stopping = true
	w.interrupt()
	w.mu.Unlock()
	w.running.Wait()
	_ = unix.Close(w.pipe[0])
	_ = unix.Close(w.pipe[1])
}
