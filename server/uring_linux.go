package server

import (
	"nhcd/internal/config"
)

type uringEngine struct{ loops []*uringLoop }

func newUringEngine(s *Server) (engine, error) {
	e := new(uringEngine)
	for range s.cfg.Threads {
		loop, err := startUringLoop(s)
		if err != nil {
			e.stop()
			return nil, err
		}
		e.loops = append(e.loops, loop)
	}
	return e, nil
}

func (e *uringEngine) name() config.Engine { return config.Uring }

func (e *uringEngine) adopt(loop int, a arrival) { e.loops[loop].adopt(a) }

func (e *uringEngine) stop() {
	for _, loop := range e.loops {
		loop.stop()
	}
}
