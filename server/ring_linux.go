package server

import (
	"errors"
	"fmt"

	"golang.org/x/sys/unix"

	"nhcd/internal/config"
)

type ringEngine struct{ loops []*ringLoop }

func newRingEngine(s *Server) (engine, error) {
	// Unless the process is privileged, rings count as locked memory.
	var limit unix.Rlimit
	if unix.Getrlimit(unix.RLIMIT_MEMLOCK, &limit) == nil {
		limit.Cur = limit.Max
		_ = unix.Setrlimit(unix.RLIMIT_MEMLOCK, &limit) // anyone may go up to the hard limit
	}
	e := new(ringEngine)
	for range s.cfg.Threads {
		loop, err := startRingLoop(s)
		if errors.Is(err, unix.ENOMEM) && limit.Max != unix.RLIM_INFINITY {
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

func (e *ringEngine) name() config.Engine { return config.Uring }

func (e *ringEngine) adopt(loop int, a arrival) { e.loops[loop].adopt(a) }

func (e *ringEngine) stop() {
	for _, loop := range e.loops {
		loop.stop()
	}
}
