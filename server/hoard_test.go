package server

import (
	"crypto/tls"
	"fmt"
	"strings"
	"sync"
	"testing"
	"time"

	"nhcd/internal/config"
	"nhcd/internal/testenv"
)

// onEachDriver gives a test a server with little memory for its clients, and a way to
// connect to it.
func onEachDriver(t *testing.T, name string, test func(t *testing.T, connect func() *client), adjust ...func(*config.Config)) {
	const yaml = "client_memory: 16MiB\ntiers: [{kind: dram, size: 256MiB}]"
	var running sync.WaitGroup // they mostly wait, so more run at once than there are CPUs
	defer running.Wait()
	for _, engine := range engines {
		running.Go(func() {
			t.Run(name+"-"+engine, func(t *testing.T) {
				s := start(t, engine, yaml, adjust...)
				test(t, func() *client { return connect(t, s) })
			})
		})
	}
	t.Run(name+"-tls", func(t *testing.T) {
		s, _ := startTLS(t, "auto", "", yaml, adjust...)
		test(t, func() *client { return connect(t, s).secure(&tls.Config{}) })
	})
}

// patient is for a test whose clients must all be served. On a busy machine they do stall for seconds.
// The server must then get through without closing one.
func patient(cfg *config.Config) { cfg.StallLimit = time.Hour }

func TestHoardersShareOneBudgetAndStarveNoOne(t *testing.T) {
	t.Parallel()
	big := valueOf(0, 1_000_000)
	var running sync.WaitGroup
	defer running.Wait()
	for name, hoard := range map[string]struct {
		clients int
		request string
	}{
		"never read":       {64, strings.Repeat("get big\r\n", 5000)},
		"unfinished value": {24, "set k 0 0 1000000\r\n" + big[:900_000]},
		"announced value":  {24, "set k 0 0 1000000\r\n"},
		"unfinished line":  {12, "get" + strings.Repeat(" key", 400_000)},
	} {
		running.Go(func() {
			onEachDriver(t, name, func(t *testing.T, connect func() *client) {
				c := connect()
				c.expect(set("big", big), "")
				for range hoard.clients {
					hoarder := connect()
					go func() { _, _ = hoarder.Write([]byte(hoard.request)) }() // until either end closes
				}
				var most float64
				testenv.Eventually(t, "hoarders to be closed", func() bool {
					c.expect(set("small", "v")+"get small\r\n", hit("small", "v")+"END\r\n")
					stats := c.stats("")
					most = max(most, stats.Number("client_memory_bytes"))
					time.Sleep(50 * time.Millisecond)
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

func TestLongLinesThatFillTheBudgetAreAllAnsweredBesideWatchers(t *testing.T) {
	t.Parallel()
	testenv.Bulk(t)
	request := "get" + strings.Repeat(" "+strings.Repeat("k", 45), 40_000) + "\r\n"
	onEachDriver(t, "lines", func(t *testing.T, connect func() *client) {
		for range 5 {
			connect().watch("evictions")
		}
		var running sync.WaitGroup
		for range 40 {
			c := connect()
			running.Go(func() {
				if got := c.exchange(request); got != "END\r\n" {
					t.Errorf("a client got %q", got)
				}
			})
		}
		running.Wait()
	}, patient)
}

func TestOneGetOf200000KeysIsAnsweredOnTheLeastBudget(t *testing.T) {
	t.Parallel()
	testenv.Bulk(t)
	key := strings.Repeat("k", 45)
	onEachDriver(t, "long", func(_ *testing.T, connect func() *client) {
		c := connect()
		c.send(set(key, "v") + "get" + strings.Repeat(" "+key, 200_000) + "\r\n") // and reads nothing meanwhile
		c.expect("", strings.Repeat(hit(key, "v"), 200_000)+"END\r\n")
	})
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
	onEachDriver(t, "busy", func(t *testing.T, connect func() *client) {
		// All of them begin before any is done.
		clients, value := make([]*client, 30), valueOf(0, 900_000)
		for n := range clients {
			clients[n] = connect()
			clients[n].expect("", "")
		}
		for n, c := range clients {
			c.send(fmt.Sprintf("set %d 0 0 %d noreply\r\n", n, len(value)))
		}
		c := connect()
		testenv.Eventually(t, "some to wait", func() bool { return c.stats("").Number("client_memory_waits") > 0 })
		var running sync.WaitGroup
		for n, c := range clients {
			running.Go(func() {
				if got := c.exchange(fmt.Sprintf("%s\r\nget %d %[2]d\r\n", value, n)); got != strings.Repeat(hit(fmt.Sprint(n), value), 2)+"END\r\n" {
					t.Errorf("client %d got %.60q", n, got)
				}
			})
		}
		running.Wait()
		testenv.Eventually(t, "the memory to be given back", func() bool { return c.stats("").Number("client_memory_bytes") == 0 })
	}, patient)
}
