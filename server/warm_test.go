package server

import (
	"crypto/tls"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"nhcd/internal/testenv"
)

const roomyDRAM = "\ntiers: [{kind: dram, size: 32MiB}]"

func warmFrom(source *Server) string { return fmt.Sprintln("warm_from:", source.Addresses()[0]) }

func (c *client) awaitWarm() {
	testenv.Eventually(c.t, "the copy to end", func() bool { return c.stats("")["recovering"] == "0" })
}

func TestColdStartCopiesEveryItemWithItsFlagsAndLifeIntoAnyTier(t *testing.T) {
	source := start(t, "auto", smallTiers)
	old := connect(t, source)
	keys, reply := storeKeys(old, 8000, 1000)
	large := valueOf(1, 300_000)
	old.expect("set mortal 42 1000 1 noreply\r\nm\r\nms YSBi 1 b q\r\nb\r\n"+set("large", large)+set("stale", "s")+"md stale I q\r\n", "")

	c := connect(t, start(t, "auto", warmFrom(source)+smallTiers))
	c.awaitWarm()
	c.expect("get"+keys+" large stale\r\nmg YSBi b k v\r\n", strings.TrimSuffix(reply, "END\r\n")+hit("large", large)+"END\r\nVA 1 kYSBi b\r\nb\r\n")
	var flags, life, cas int
	if _, err := fmt.Sscanf(c.exchange("mg mortal f t c\r\n"), "HD f%d t%d c%d", &flags, &life, &cas); err != nil || flags != 42 || life < 900 || life > 1000 || cas == 0 {
		t.Errorf("an item has flags %d, %d s and CAS %d; error %v", flags, life, cas, err)
	}
	c.expectReadsFrom("flash")
}

// The dump is larger than the sockets' buffers, so memcached has to wait with it.
func TestColdStartCopiesAMemcached(t *testing.T) {
	testenv.Bulk(t)
	old := startMemcached(t)
	keys, reply := storeKeys(old, 200_000, 10)
	old.expect("set é%41 42 1000 1 noreply\r\nm\r\n", "")
	c := connect(t, start(t, "auto", fmt.Sprint("warm_from: ", old.RemoteAddr(), roomyDRAM)))
	c.awaitWarm()
	c.expect("get"+keys+"\r\nget é%41\r\n", reply+"VALUE é%41 42 1\r\nm\r\nEND\r\n")
}

func TestWhatClientsDoWhileItWarmsWins(t *testing.T) {
	t.Parallel()
	const keys = 3000
	source := start(t, "auto", roomyDRAM)
	storeKeys(connect(t, source), keys, 1000)
	slow := warmFrom(source) + "warm: {rate: 2MB/s}" + roomyDRAM

	c, flushed, started := connect(t, start(t, "auto", slow)), connect(t, start(t, "auto", slow)), time.Now()
	flushed.expect("flush_all\r\n", "OK\r\n")
	var changes, gets, want strings.Builder
	for n := range keys {
		switch key := fmt.Sprint("key", n); n % 3 {
		case 0:
			changes.WriteString(set(key, "new"))
			want.WriteString(hit(key, "new"))
		case 1:
			changes.WriteString("delete " + key + " noreply\r\n")
		default:
			want.WriteString(hit(key, valueOf(n, 1000)))
		}
		fmt.Fprint(&gets, " key", n)
	}
	c.expect(changes.String(), "")
	c.awaitWarm()
	c.expect("get"+gets.String()+"\r\n", want.String()+"END\r\n")
	if elapsed := time.Since(started); elapsed < time.Second {
		t.Errorf("3 MB took %v at 2 MB/s", elapsed)
	}
	flushed.awaitWarm()
	flushed.expect("get"+gets.String()+"\r\n", "END\r\n")
}

func TestCopyWaitsForTheClientsToComeOver(t *testing.T) {
	t.Parallel()
	source := start(t, "auto", "")
	old := connect(t, source)
	old.expect(set("k", "old"), "")
	c := connect(t, start(t, "auto", warmFrom(source)+"warm: {delay: 1s}"))
	time.Sleep(100 * time.Millisecond)
	old.expect(set("k", "new"), "")
	c.awaitWarm()
	c.expect("get k\r\n", hit("k", "new")+"END\r\n")
}

func TestStopDoesNotWaitForTheRestOfTheSource(t *testing.T) {
	source := start(t, "auto", roomyDRAM)
	storeKeys(connect(t, source), 25_000, 1000)
	tiers := "\ntiers: [{kind: dram, size: 4MiB}, {kind: flash, size: 64MiB, path: " + t.TempDir() + "/flash, emulate: {write_bandwidth: 5MB/s}}]"
	t.Run("warming", func(t *testing.T) {
		c := connect(t, start(t, "auto", warmFrom(source)+tiers))
		testenv.Eventually(t, "the copy to begin", func() bool { return c.stats("").Number("curr_items") > 1000 })
	})
	c := connect(t, start(t, "auto", tiers))
	if c.awaitWarm(); c.stats("").Number("curr_items") < 1000 || c.stats("").Number("curr_items") > 20_000 {
		t.Errorf("the stop has saved %s items", c.stats("")["curr_items"])
	}
}

func TestWarmingStopsBeforeItEvicts(t *testing.T) {
	source := start(t, "auto", roomyDRAM)
	storeKeys(connect(t, source), 25_000, 1000)
	for tiers, least := range map[string]float64{
		"[{kind: dram, size: 8MiB}]": 6500,
		"[{kind: dram, size: 4MiB}, {kind: flash, size: 16MiB, path: $DIR/flash}]": 12_000,
	} {
		c := connect(t, start(t, "auto", warmFrom(source)+"max_item_size: 64KiB\ntiers: "+tiers))
		c.awaitWarm()
		if s := c.stats(""); s["evictions"] != "0" || s.Number("curr_items") < least || s["curr_items"] != s["recovered_items"] {
			t.Errorf("%s holds %s of %s items, and has evicted %s", tiers, s["curr_items"], s["recovered_items"], s["evictions"])
		}
	}
}

func TestSourceIsReachedWithTheServersOwnCertificateAndLogin(t *testing.T) {
	users := filepath.Join(t.TempDir(), "users")
	testenv.Must(t, os.WriteFile(users, []byte("ann:secret\n"), 0o600))
	source, certificate := startTLS(t, "auto", "", "auth: {file: "+users+"}")
	const login = "set k 0 0 10\r\nann secret\r\n"
	connect(t, source).secure(&tls.Config{}).expect(login+set("k", "v"), "STORED\r\n")
	_, stranger := startTLS(t, "auto", "", "")

	for settings, want := range map[string]string{
		"auth: {file: " + users + "}\ntls: {cert: " + certificate + "}":                        "1",
		"warm: {tls: true, login: " + users + ", ca: " + certificate + "}":                     "1",
		"warm: {tls: true, login: " + users + ", ca: " + stranger + "}":                        "0",
		"warm: {tls: true, login: " + users + ", ca: " + certificate + ", server_name: other}": "0",
		"warm: {tls: true, ca: " + certificate + "}":                                           "0",
		"warm: {login: " + users + "}":                                                         "0",
	} {
		s := start(t, "auto", warmFrom(source)+settings)
		testenv.Eventually(t, "the copy to end", func() bool { return s.cache.Recovered() == 100 })
		if rows := s.allStats(); rows.Value("curr_items") != want {
			t.Errorf("with %q it has %s items, want %s", settings, rows.Value("curr_items"), want)
		}
	}
}

func TestStartThatIsNotColdCopiesNothing(t *testing.T) {
	source, tiers := start(t, "auto", ""), "tiers: [{kind: dram, size: 4MiB}, {kind: flash, size: 16MiB, path: "+t.TempDir()+"/flash}]"
	connect(t, source).expect(set("k", "v"), "")
	for _, want := range []string{"DELETED\r\n", "NOT_FOUND\r\n"} {
		t.Run(strings.TrimSpace(want), func(t *testing.T) {
			c := connect(t, start(t, "auto", warmFrom(source)+tiers))
			c.awaitWarm()
			c.expect("delete k\r\n", want)
		})
	}
}
