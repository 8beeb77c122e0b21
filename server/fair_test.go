package server

import (
	"crypto/tls"
	"strings"
	"sync/atomic"
	"testing"

	"nhcd/internal/config"
)

// The measure is the flood's own progress, and not the time.
func TestGetsAreAnsweredInTheMiddleOfAFlood(t *testing.T) {
	oneLoop := func(cfg *config.Config) { cfg.Threads = 1 }
	test := func(t *testing.T, connect func() *client) {
		const batch, most, gets = 10_000, 2000, 200
		flood, other := connect(), connect()
		flood.send(set("k", "0123456789")) // the gets may be over before the flood begins
		var answered atomic.Bool
		done := make(chan int)
		go func() {
			requests, n := strings.Repeat(set("k", "0123456789"), batch), 0
			for ; n < most && !answered.Load(); n++ {
				flood.send(requests)
			}
			done <- n
		}()
		for range gets {
			other.expect("get absent\r\n", "END\r\n")
		}
		if answered.Store(true); <-done == most {
			t.Errorf("%d gets have outlasted %d sets", gets, most*batch)
		}
		flood.expect("get k\r\n", hit("k", "0123456789")+"END\r\n")
	}
	onEachEngine(t, func(t *testing.T, engine string) {
		s := start(t, engine, "", oneLoop)
		test(t, func() *client { return connect(t, s) })
	})
	t.Run("tls", func(t *testing.T) {
		s, _ := startTLS(t, "auto", "", "", oneLoop)
		test(t, func() *client { return connect(t, s).secure(&tls.Config{}) })
	})
}
