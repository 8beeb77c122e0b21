package admin

import (
	"net"
	"net/http"
	"slices"
	"sync"
)

// A crowd bounds the open connections by closing the one that has been quiet for longest.
// Refusing the newest would let a few stalled clients fail every health check.
type crowd struct {
	mu    sync.Mutex
	conns []net.Conn // the quietest first
}

func (c *crowd) track(conn net.Conn, state http.ConnState) {
	c.mu.Lock()
	defer c.mu.Unlock()
	i := slices.Index(c.conns, conn)
	if i >= 0 {
		c.conns = slices.Delete(c.conns, i, i+1)
	}
	if state == http.StateNew || i >= 0 && state != http.StateClosed {
		c.conns = append(c.conns, conn)
	}
	if len(c.conns) > MaxConnections {
		_ = c.conns[0].Close()
		c.conns = slices.Delete(c.conns, 0, 1)
	}
}
