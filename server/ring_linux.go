package server

import (
	"errors"
	"fmt"
	"sync"

	"golang.org/x/sys/unix"

	"nhcd/internal/config"
	"nhcd/internal/ring"
)

type ringEngine struct {
	kind  config.Engine
	loops []*ringLoop
}

func newRingEngine(s *Server, kind config.Engine) (engine, error) {
	newQueue := func() (ring.Queue, error) { return ring.New() }
	if kind == config.Epoll {
		newQueue = func() (ring.Queue, error) { return ring.NewBatcher() }
	}
	// Unless the process is privileged, rings count as locked memory.
	var limit unix.Rlimit
	if unix.Getrlimit(unix.RLIMIT_MEMLOCK, &limit) == nil {
		limit.Cur = limit.Max
		_ = unix.Setrlimit(unix.RLIMIT_MEMLOCK, &limit) // anyone may go up to the hard limit
	}
	e := &ringEngine{kind: kind}
	for range s.cfg.Threads {
		loop, err := startRingLoop(s, newQueue)
		if kind == config.Uring && errors.Is(err, unix.ENOMEM) && limit.Max != unix.RLIM_INFINITY {
			err = fmt.Errorf("%w: this user's rings exceed its %d KiB; raise that with ulimit -l or LimitMEMLOCK=, or use fewer threads",
				errLockedMemory, limit.Max>>10)
		}
		if err != nil {
			e.stop()
			return nil, err
		}
		e.loops = append(e.loops, loop)
	}
	return e, nil
}

func (e *ringEngine) name() config.Engine { return e.kind }

func (e *ringEngine) adopt(loop int, a arrival) { e.loops[loop].adopt(a) }

// stop does so for all loops at once, as each waits for the kernel.
func (e *ringEngine) stop() {
	var stopping sync.WaitGroup
	for _, loop := range e.loops {
		stopping.Go(loop.stop)
	}
	stopping.Wait()
}
