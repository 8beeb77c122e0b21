package server

import (
	"fmt"
	"net"
	"strings"
	"testing"
	"time"

	"nhcd/internal/testenv"
)

func TestServesIPv4IPv6AndUnixSockets(t *testing.T) {
	listen := `listen: ["127.0.0.1:0", "unix:$DIR/socket", "[::1]:0"]`
	if probe, err := new(net.ListenConfig).Listen(t.Context(), "tcp6", "[::1]:0"); err != nil {
		t.Logf("leaving IPv6 out: %v", err)
		listen = strings.Replace(listen, `, "[::1]:0"`, "", 1)
	} else {
		testenv.Must(t, probe.Close())
	}
	onEachEngine(t, func(t *testing.T, engine string) {
		s := start(t, engine, listen)
		connect(t, s).expect(set("k", "v"), "")
		for _, l := range s.listeners {
			network, address := l.target()
			dial(t, network, address).expect("get k\r\n", hit("k", "v")+"END\r\n")
		}
		if got := connect(t, s).stats("")["engine"]; got != engine {
			t.Errorf("the engine is %s", got)
		}
	})
}

// storeKeys sets n keys, and returns them with the reply to a get of them all.
func storeKeys(c *client, n, valueSize int) (keys, reply string) {
	var sets, line, values strings.Builder
	for i := range n {
		key, value := fmt.Sprint("key", i), valueOf(i, valueSize)
		sets.WriteString(set(key, value))
		line.WriteString(" " + key)
		values.WriteString(hit(key, value))
	}
	c.expect(sets.String(), "")
	return line.String(), values.String() + "END\r\n"
}

func TestMultiGetOfTenThousandKeysAcrossTiersIsInOrder(t *testing.T) {
	t.Parallel()
	testenv.Bulk(t)
	onEachEngine(t, func(t *testing.T, engine string) {
		c := connect(t, start(t, engine, smallTiers))
		keys, reply := storeKeys(c, 10_000, 1000)
		c.expect("get"+keys+"\r\n", reply)
		c.expect("gat 1000"+keys+"\r\n", reply)
	})
}

func TestClientThatHasStoppedSendingGetsItsReplies(t *testing.T) {
	t.Parallel()
	onEachEngine(t, func(t *testing.T, engine string) {
		s := start(t, engine, smallTiers)
		keys, reply := storeKeys(connect(t, s), 10_000, 1000)
		for _, ending := range []string{"", "quit\r\nget key0\r\n"} {
			c := connect(t, s)
			c.send("get" + keys + "\r\n" + ending)
			tcp, _ := c.Conn.(*net.TCPConn)
			testenv.Must(t, tcp.CloseWrite())
			if got := c.rest(); got != reply {
				t.Errorf("ending with %q: %s", ending, difference(got, reply))
			}
		}
	})
}

func TestClientThatDoesNotReadHoldsNoOneUpAndCanVanish(t *testing.T) {
	onEachEngine(t, func(t *testing.T, engine string) {
		s := start(t, engine, smallTiers)
		c := connect(t, s)
		keys, reply := storeKeys(c, 20, 500_000)
		var idlers []*client
		for range 4 {
			idler := connect(t, s)
			idler.send(strings.Repeat("get"+keys+"\r\n", 100))
			idlers = append(idlers, idler)
		}
		c.expect("get"+keys+"\r\n", reply)
		// Socket buffers take a few megabytes each, of the gigabyte that each asked for.
		if gets := c.stats("").Number("cmd_get"); gets > 400 {
			t.Errorf("%.0f values were read for clients that take none", gets)
		}
		for _, idler := range idlers {
			testenv.Must(t, idler.Close())
		}
		testenv.Eventually(t, "the connections to close", func() bool { return c.stats("").Number("curr_connections") == 1 })
	})
}

func TestConnectionOverTheLimitIsToldSo(t *testing.T) {
	onEachEngine(t, func(t *testing.T, engine string) {
		s := start(t, engine, "max_connections: 2")
		first, second := connect(t, s), connect(t, s)
		first.expect("", "")
		second.expect("", "")
		if got := connect(t, s).rest(); got != "ERROR Too many open connections\r\n" {
			t.Errorf("the third connection got %q", got)
		}
		testenv.Must(t, second.Close())
		testenv.Eventually(t, "a place to come free", func() bool { return first.stats("").Number("curr_connections") == 1 })
		connect(t, s).expect("get k\r\n", "END\r\n")
	})
}

func TestStatsCountCommandsAndGroupTheirRows(t *testing.T) {
	c := connect(t, start(t, "auto", smallTiers))
	keys, reply := storeKeys(c, 10_000, 1000)
	c.expect("get absent"+keys+"\r\ndelete key0\r\nincr absent 1\r\n", reply+"DELETED\r\nNOT_FOUND\r\n")
	all := c.stats("")
	for name, want := range map[string]float64{
		"cmd_set": 10_000, "cmd_get": 10_001, "get_misses": 1, "delete_hits": 1, "incr_misses": 1, "curr_items": 9999,
		"get_hits": all.Number("tier_dram_reads") + all.Number("tier_pmem_reads") + all.Number("tier_flash_reads"),
	} {
		if got := all.Number(name); got != want {
			t.Errorf("%s is %.0f, want %.0f", name, got, want)
		}
	}
	for group, names := range map[string]string{
		"tiers": "tier_flash_ reads items bytes limit_bytes dirty_items writes written_bytes evictions errors read_latency_us state",
		"nhc":   "nhc_pmem_ state load_admit data_admit hits shed shed_blocked misses promotions bypassed",
	} {
		rows := c.stats(group)
		prefix, suffixes, _ := strings.Cut(names, " ")
		for suffix := range strings.FieldsSeq(suffixes) {
			if rows[prefix+suffix] == "" || all[prefix+suffix] == "" || rows["pid"] != "" {
				t.Errorf("stats %s and stats should both have %s, and only the latter pid", group, prefix+suffix)
			}
		}
	}
}

// Otherwise clients that write and hang up could leave any number of sessions behind.
func TestClosedConnectionKeepsItsPlaceUntilItsWritesAreDone(t *testing.T) {
	t.Parallel()
	onEachEngine(t, func(t *testing.T, engine string) {
		t.Parallel()
		s := start(t, engine, `listen: unix:$DIR/socket
max_connections: 4
tiers:
- {kind: dram, size: 2MiB}
- {kind: flash, size: 64MiB, path: $DIR/flash, emulate: {write_bandwidth: 1MB/s}}`)
		for n := 0; s.connections.rejected.Load() == 0; n++ {
			if n == 200 {
				t.Fatalf("%d connections were let in, with %d open", n, s.connections.count.Load())
			}
			c := connect(t, s)
			var requests strings.Builder
			for i := range 6 {
				requests.WriteString(set(fmt.Sprint(n, ":", i), valueOf(n, 10_000)))
			}
			_, _ = c.Write([]byte(requests.String())) // fails once the server refuses
			testenv.Must(t, c.Close())
			time.Sleep(5 * time.Millisecond)
		}
	})
}
