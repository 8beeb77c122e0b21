package server

import (
	"crypto/tls"
	"fmt"
	"regexp"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"nhcd/internal/config"
	"nhcd/internal/testenv"
)

func (c *client) watch(topics string) {
	c.send("watch " + topics + "\r\n")
	c.expectEvent("OK\r\n")
}

func (c *client) expectEvent(pattern string) {
	c.t.Helper()
	if line, err := c.replies.ReadString('\n'); !regexp.MustCompile(pattern).MatchString(line) {
		c.t.Fatalf("the event is %q, want %s: %v", line, pattern, err)
	}
}

func TestDumpListsEveryItemOnceWhileTheyMove(t *testing.T) {
	t.Parallel()
	onEachEngine(t, func(t *testing.T, engine string) {
		items := map[bool]int{false: testenv.Sized(5000, 10_000), true: 3000}[testenv.RaceDetector]
		s := start(t, engine, smallTiers)
		c, reader := connect(t, s), connect(t, s)
		keys, reply := storeKeys(c, items, 1000)
		c.expect("ms YSBi 1 b F7 T-1 q\r\nx\r\nms YSBj 1 b F7 q\r\nx\r\n", "")

		var moving sync.WaitGroup
		var done atomic.Bool
		moving.Go(func() {
			for !done.Load() {
				if reader.exchange("get"+keys+"\r\n") != reply {
					t.Error("a reader was disturbed")
				}
			}
		})
		for request, line := range map[string]string{
			"lru_crawler metadump all": `(?m)^key=(key\d+) exp=-1 la=\d+ cas=\d+ fetch=(?:yes|no) cls=1 size=106\d flags=0 $|^key=a%20c `,
			"lru_crawler mgdump 1":     `(?m)^mg (key\d+)\r$|^mg YSBj b\r$`,
			"stats cachedump 1 0":      `(?m)^ITEM (key\d+) \[1000 b; 0 s\]\r$|^END`,
		} {
			dump, seen := c.exchange(request+"\r\n"), map[string]bool{}
			found := regexp.MustCompile(line).FindAllStringSubmatch(dump, -1)
			for _, match := range found {
				seen[match[1]] = true
			}
			if len(found) != items+1 || len(seen) != items+1 || strings.Contains(dump, "YSBi") {
				t.Errorf("%s has %d lines for %d keys, and starts %.200q", request, len(found), len(seen), dump)
			}
		}
		done.Store(true)
		moving.Wait()
		if got := strings.Count(c.exchange("stats cachedump 1 5\r\n"), "ITEM"); got != 5 {
			t.Errorf("a limit of 5 gave %d items", got)
		}
	})
}

func TestDumpThatIsNotReadStallsNoOneAndEndsWithItsClient(t *testing.T) {
	onEachEngine(t, func(t *testing.T, engine string) {
		s := start(t, engine, "listen: unix:$DIR/socket")
		c, idler := connect(t, s), connect(t, s)
		storeKeys(c, 50_000, 1)
		idler.send("lru_crawler metadump all\r\n")
		idler.expectEvent("OK")
		c.expect("lru_crawler metadump all\r\nmg key1 s\r\n", "BUSY currently processing crawler request\r\nHD s1\r\n")
		testenv.Must(t, idler.Close())
		testenv.Eventually(t, "the dump to end", func() bool { return strings.HasSuffix(c.exchange("lru_crawler mgdump all\r\n"), "EN\r\n") })
	})
}

func TestWatchersSeeTheirTopicsAndSkipWhatTheyCannotTake(t *testing.T) {
	t.Parallel()
	onEachEngine(t, func(t *testing.T, engine string) {
		s := start(t, engine, "listen: unix:$DIR/socket\ntiers: [{kind: dram, size: 2MiB}, {kind: flash, size: 8MiB, path: $DIR/flash}]")
		c, all, evictions := connect(t, s), connect(t, s), connect(t, s)
		all.watch("fetchers mutations deletions")
		evictions.watch("evictions")
		c.exchange("set a:b 0 100 2\r\nhi\r\nadd a:b 0 0 1\r\nx\r\nget a:b c\r\nmd a:b\r\n")
		for _, event := range []string{
			`item_store key=a%3Ab status=stored cmd=set ttl=100 clsid=1 cfd=\d+ size=2`, `item_store key=a%3Ab status=not_stored cmd=add `,
			`item_get key=a%3Ab status=found clsid=1 cfd=\d+ size=2`, `item_get key=c status=not_found `, `deleted key=a%3Ab cmd=md `,
		} {
			all.expectEvent(`^ts=\d+\.\d+ gid=\d+ type=` + event)
		}

		storeKeys(c, 20_000, 1000)
		evictions.expectEvent(`type=eviction key=key\d+ fetch=no ttl=-1 la=\d+ clsid=1 size=1000\n`)
		if stats := c.stats(""); stats.Number("log_watcher_skipped") == 0 || stats["log_watchers"] != "2" {
			t.Errorf("%s watchers have skipped %s lines", stats["log_watchers"], stats["log_watcher_skipped"])
		}
		testenv.Must(t, all.Close())
		testenv.Eventually(t, "the watcher to go", func() bool { return c.stats("")["log_watchers"] == "1" })
	})
}

func TestForbiddenCommandsAreRefused(t *testing.T) {
	s := start(t, "auto", "allow: {flush_all: false, dump: false, watch: false}")
	connect(t, s).expect(set("k", "v")+"flush_all\r\nlru_crawler metadump all\r\nlru_crawler mgdump all\r\n"+
		"stats cachedump 1 0\r\nstats detail dump\r\nwatch\r\nshutdown\r\n",
		"CLIENT_ERROR flush_all not allowed\r\nERROR metadump not allowed\r\nERROR key dump not allowed\r\n"+
			"CLIENT_ERROR stats cachedump not allowed\r\nCLIENT_ERROR stats detail not allowed\r\n"+
			"CLIENT_ERROR watch commands not allowed\r\nSERVER_ERROR: shutdown not enabled\r\n")
	got := connect(t, s).call(packet{opcode: opFlush}, packet{opcode: opStat, key: "detail dump"}, packet{opcode: opGet, key: "k"})
	if got[0].status != 0x20 || got[1].status != 1 || got[2].value != "v" || len(s.StopRequested()) > 0 {
		t.Errorf("packets gave %v", got)
	}
}

func TestMemoryLimitGrowsAndShrinksWithoutLoss(t *testing.T) {
	t.Parallel()
	c := connect(t, start(t, "auto", "tiers: [{kind: dram, size: 8MiB}, {kind: flash, size: 64MiB, path: $DIR/flash}]"))
	c.expect("cache_memlimit 8192\r\ncache_memlimit 40\r\ncache_memlimit 100000\r\n", "OK\r\nOK\r\nMEMLIMIT_ADJUST_FAILED out of bounds or unable to adjust\r\n")
	keys, reply := storeKeys(c, 30_000, 1000)
	if stats := c.stats(""); stats["tier_dram_items"] != "30000" || stats.Number("limit_maxbytes") != 40<<20 {
		t.Errorf("%s bytes of DRAM hold %s items", stats["limit_maxbytes"], stats["tier_dram_items"])
	}
	c.expect("cache_memlimit 10\r\n", "OK\r\n")
	testenv.Eventually(t, "DRAM to shrink", func() bool { return c.stats("slabs").Number("total_malloced") <= 10<<20 })
	c.expect("get"+keys+"\r\n", reply)
}

func TestWithoutEvictionsAFullCacheRefusesWritesAndLosesNothing(t *testing.T) {
	const dram = "evictions: false\nmax_item_size: 64KiB\ntiers:\n- {kind: dram, size: 1MiB}\n"
	const flash = "- {kind: flash, size: 4MiB, path: $DIR/flash}\n"
	for name, c := range map[string]struct {
		yaml        string
		size, least int
	}{
		"dram":         {dram, 1000, 800},
		"three tiers":  {dram + "- {kind: pmem, size: 2MiB, path: $DIR/pmem}\n" + flash, 1000, 5500},
		"large values": {dram + flash, 40_000, 50},
		"index":        {dram + flash, 1, 30_000},
	} {
		t.Run(name, func(t *testing.T) {
			if c.least > 10_000 {
				testenv.Bulk(t)
			}
			t.Parallel()
			client := connect(t, start(t, "auto", c.yaml))
			var keys, values, deletes strings.Builder
			stored := 0
			for n, refused := 0, 0; refused < 200; n += 100 {
				var sets strings.Builder
				for i := n; i < n+100; i++ {
					fmt.Fprintf(&sets, "set key%d 0 0 %d\r\n%s\r\n", i, c.size, valueOf(i, c.size))
				}
				for i, line := range strings.SplitAfter(client.exchange(sets.String()), "\n")[:100] {
					if key := fmt.Sprint("key", n+i); line == "STORED\r\n" {
						keys.WriteString(" " + key)
						values.WriteString(hit(key, valueOf(n+i, c.size)))
						deletes.WriteString("delete " + key + " noreply\r\n")
						stored++
					} else if refused++; line != "SERVER_ERROR out of memory storing object\r\n" {
						t.Fatalf("a set gave %q", line)
					}
				}
			}
			for range 2 {
				client.expect("get"+keys.String()+"\r\n", values.String()+"END\r\n")
			}
			if evictions := client.stats("")["evictions"]; evictions != "0" || stored < c.least {
				t.Errorf("%d items were stored, and %s evicted", stored, evictions)
			}
			client.expect(deletes.String(), "")
			testenv.Eventually(t, "room for as many again", func() bool {
				storeKeys(client, c.least, c.size)
				return client.stats("").Number("curr_items") == float64(c.least)
			})
		})
	}
}

func TestIdleConnectionsAreClosedAndOthersAreNot(t *testing.T) {
	onEachEngine(t, func(t *testing.T, engine string) {
		t.Parallel()
		s, _ := startTLS(t, engine, "", "idle_timeout: 100s\nlisten: ['notls:127.0.0.1:0', '127.0.0.1:0']")
		busy, watcher := connect(t, s), connect(t, s)
		watcher.watch("mutations")
		secure, mute := dial(t, "tcp", s.Addresses()[1].String()).secure(&tls.Config{}), dial(t, "tcp", s.Addresses()[1].String())
		secure.expect("", "")
		idlers := []*client{connect(t, s), secure, mute}
		idlers[0].expect("", "")
		testenv.Eventually(t, "all to connect", func() bool {
			open := len(s.connections.all())
			for range s.handshakes.Range {
				open++
			}
			return open == 5
		})
		for range 2 {
			s.clock.Skip(60 * time.Second)
			busy.expect("", "")
		}
		for _, idler := range idlers {
			if rest := idler.rest(); rest != "" {
				t.Errorf("an idler was sent %q", rest)
			}
		}
		busy.expect(set("k", "v"), "")
		watcher.expectEvent("item_store")
		testenv.Eventually(t, "three kicks", func() bool { return busy.stats("")["idle_kicks"] == "3" })
	})
}

func TestStatsGroupsAgreeAndResetTogether(t *testing.T) {
	s := start(t, "auto", smallTiers, func(cfg *config.Config) { cfg.TrackSizes = true })
	c := connect(t, s)
	keys, reply := storeKeys(c, 10_000, 1000)
	c.expect("get"+keys+"\r\nmg key1 T0\r\nmg new N0\r\nmg absent\r\n", reply+"HD\r\nHD W\r\nEN\r\n")
	expect := func(group string, want map[string]string) {
		t.Helper()
		stats := c.stats(group)
		for name, value := range want {
			if stats[name] != value {
				t.Errorf("stats %s: %s is %q, want %s", group, name, stats[name], value)
			}
		}
	}
	all := c.stats("")
	expect("", map[string]string{
		"get_hits": "10001", "get_misses": "1", "touch_hits": "1", "total_items": "10001",
		"extstore_limit_maxbytes": "67108864", "get_extstore": all["tier_flash_reads"],
	})
	expect("items", map[string]string{"items:1:number": "10001"})
	expect("slabs", map[string]string{"1:cmd_set": "10000", "1:get_hits": "10001", "active_slabs": "1"})
	expect("sizes", map[string]string{"1088": "10000", "64": "1"})
	expect("settings", map[string]string{"maxbytes": "2097152", "tcpport": fmt.Sprint(s.Addresses()[0].Port), "inter": "127.0.0.1"})
	if conns := c.exchange("stats conns\r\n"); !strings.Contains(conns, ":addr tcp:"+c.LocalAddr().String()) || !strings.Contains(conns, "conn_listening") {
		t.Errorf("stats conns is %s", conns)
	}

	c.expect("stats reset\r\nmg new\r\n", "RESET\r\nHD Z\r\n")
	expect("", map[string]string{"cmd_get": "1", "cmd_set": "0", "total_connections": "0", "curr_items": "10001", "curr_connections": "1"})
	expect("slabs", map[string]string{"1:get_hits": "1"})
	expect("tiers", map[string]string{"tier_dram_reads": "1", "tier_flash_reads": "0"})
}

func TestWithoutCASEveryItemHasZeroAndNoSwapSucceeds(t *testing.T) {
	c := connect(t, start(t, "auto", "", func(cfg *config.Config) { cfg.CAS = false }))
	c.expect(set("k", "v")+"gets k\r\ncas k 0 0 1 0\r\nx\r\n", "VALUE k 0 1 0\r\nv\r\nEND\r\nEXISTS\r\n")
}

func TestOneOfManyClientsWinsAStaleItemOnFlash(t *testing.T) {
	onEachEngine(t, func(t *testing.T, engine string) {
		s := start(t, engine, smallTiers)
		c := connect(t, s)
		var gets string
		for i := range 200 {
			c.expect(fmt.Sprintf("ms stale%d 1 q\r\nx\r\nmd stale%[1]d I q\r\n", i), "")
			gets += fmt.Sprintf("mg stale%d v\r\n", i)
		}
		storeKeys(c, 10_000, 1000)
		var clients sync.WaitGroup
		var won, lost atomic.Int64
		for range 8 {
			c := connect(t, s)
			clients.Go(func() {
				replies := c.exchange(gets)
				won.Add(int64(strings.Count(replies, "VA 1 X W\r\n")))
				lost.Add(int64(strings.Count(replies, "VA 1 Z X\r\n")))
			})
		}
		if clients.Wait(); won.Load() != 200 || lost.Load() != 7*200 {
			t.Errorf("200 items were won %d times, and lost %d times", won.Load(), lost.Load())
		}
		c.expectReadsFrom("flash")
	})
}
