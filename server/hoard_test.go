package server

import (
	"crypto/tls"
	"fmt"
	"strings"
	"sync"
	"testing"
	"time"

	"nhcd/internal/testenv"
)

// onEachDriver gives a test a server with little memory for its clients, and a way to
// connect to it.
func onEachDriver(t *testing.T, test func(t *testing.T, s *Server, connect func() *client)) {
	const yaml = "client_memory: 16MiB\ntiers: [{kind: dram, size: 256MiB}]"
	onEachEngine(t, func(t *testing.T, engine string) {
		s := start(t, engine, yaml)
		test(t, s, func() *client { return connect(t, s) })
	})
	t.Run("tls", func(t *testing.T) {
		s, _ := startTLS(t, "auto", "", yaml)
		test(t, s, func() *client { return connect(t, s).secure(&tls.Config{}) })
	})
}

func TestHoardersShareOneBudgetAndStarveNoOne(t *testing.T) {
	big := valueOf(0, 1_000_000)
	for name, request := range map[string]string{
		"never read":       strings.Repeat("get big\r\n", 5000),
		"unfinished value": "set k 0 0 1000000\r\n" + big[:900_000],
		"announced value":  "set k 0 0 1000000\r\n",
		"unfinished line":  "get" + strings.Repeat(" key", 400_000),
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			onEachDriver(t, func(t *testing.T, _ *Server, connect func() *client) {
				c := connect()
				c.expect(set("big", big), "")
				for range 40 {
					hoarder := connect()
					go func() { _, _ = hoarder.Write([]byte(request)) }() // until either end closes
				}
				var most float64
				testenv.Eventually(t, "hoarders to be closed", func() bool {
					c.expect(set("small", "v")+"get small\r\n", hit("small", "v")+"END\r\n")
					stats := c.stats("")
					most = max(most, stats.Number("client_memory_bytes"))
					time.Sleep(10 * time.Millisecond)
					return stats.Number("client_memory_kicks") > 0
				})
				c.expect(set("other", big)+"get big other\r\n", hit("big", big)+hit("other", big)+"END\r\n")
				if most > 24<<20 {
					t.Errorf("the clients held %.0f bytes", most)
				}
			})
		})
	}
}

func TestClientsAreNotBlamedForASlowDevice(t *testing.T) {
	t.Parallel()
	s := start(t, "auto", `client_memory: 16MiB
nhc: {scheduler: fixed, data_admit: false}
tiers: [{kind: dram, size: 64MiB, write_policy: write-around}, {kind: pmem, size: 64MiB, path: $DIR/pmem, emulate: {latency: 2500ms}}]`)
	value := valueOf(0, 900_000)
	connect(t, s).expect(set("k", value), "")
	var running sync.WaitGroup
	for range 25 {
		c := connect(t, s)
		running.Go(func() {
			if got := c.exchange("get k\r\n"); got != hit("k", value)+"END\r\n" {
				t.Errorf("a client got %s", difference(got, hit("k", value)))
			}
		})
	}
	running.Wait()
}

func TestBusyClientsTakeTurnsAndGiveEverythingBack(t *testing.T) {
	onEachDriver(t, func(t *testing.T, _ *Server, connect func() *client) {
		var running sync.WaitGroup
		for n := range 50 {
			c, key, value := connect(), fmt.Sprint("key", n), valueOf(n, 900_000)
			running.Go(func() {
				// The pause has all of them begin before any is done.
				c.send(set(key, value)[:100])
				time.Sleep(50 * time.Millisecond)
				if got := c.exchange(set(key, value)[100:] + "get " + key + " " + key + "\r\n"); got != strings.Repeat(hit(key, value), 2)+"END\r\n" {
					t.Errorf("client %d got %.60q", n, got)
				}
			})
		}
		running.Wait()
		c := connect()
		testenv.Eventually(t, "the memory to be given back", func() bool { return c.stats("").Number("client_memory_bytes") == 0 })
		if stats := c.stats(""); stats.Number("client_memory_waits") == 0 || stats.Number("client_memory_kicks") != 0 {
			t.Errorf("%s waits, and %s clients closed", stats["client_memory_waits"], stats["client_memory_kicks"])
		}
	})
}
