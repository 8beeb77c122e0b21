package admin

import (
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"strings"
	"testing"
	"time"

	"nhcd/internal/stats"
	"nhcd/internal/testenv"
)

// A scene is a cache that does the same every second.
type scene struct {
	middle, state       string
	hits, shed, blocked uint64
	failed              bool
	hottest             float64
}

func curveOf(ratios ...float64) (c stats.Curve) {
	for i, ratio := range ratios {
		c = append(c, stats.Point{Percent: 25 << i, Ratio: ratio})
	}
	return c
}

func (c scene) after(seconds uint64) stats.Snapshot {
	var s stats.Snapshot
	s.Server.Count("cmd_get", seconds*c.hits)
	s.Server.Count("get_hits", seconds*c.hits)
	s.Tiers = stats.Tiers{{Name: "dram", Kind: "dram"}, {Name: c.middle, Kind: "pmem"}, {Name: "flash", Kind: "flash"}}
	for t, reads := range []uint64{c.hits - c.shed, c.shed, 0} {
		tier := &s.Tiers[t]
		tier.Rows.Count("reads", seconds*reads)
		tier.Rows.Add("bytes", 3<<20)
		tier.Rows.Add("limit_bytes", 4<<20<<t)
		tier.Rows.Add("state", map[bool]string{false: "ok", true: "failed"}[c.failed && t == 2])
		tier.Latency = stats.Histogram{Count: seconds * reads, Sum: float64(seconds*reads) * 25e-6}
	}
	s.Curves.Tiers = []stats.TierCurve{{Name: "dram"}, {Name: c.middle, Shares: curveOf(0.5, 0.5, 0.5, 0.5, 0.5)}, {Name: "flash", Shares: curveOf(0.6, 0.75, 0.88, 0.93, 0.95)}}
	s.HottestShare = c.hottest
	pair := &s.Tiers[0].Pair
	pair.Add("state", c.state)
	pair.Add("load_admit", 0.69)
	pair.Add("data_admit", 1)
	pair.Count("hits", seconds*c.hits)
	pair.Count("shed", seconds*c.shed)
	pair.Count("shed_blocked", seconds*c.blocked)
	return s
}

func (c scene) play(h *history, seconds uint64) {
	for second := range seconds + 1 {
		h.add(time.Unix(int64(second), 0), c.after(second))
	}
}

func startServer(t *testing.T, withPprof bool) (*Server, string) {
	listener, err := new(net.ListenConfig).Listen(t.Context(), "tcp", "127.0.0.1:0")
	testenv.Must(t, err)
	s := Start(listener, withPprof)
	t.Cleanup(func() { testenv.Must(t, s.Close()) })
	return s, listener.Addr().String()
}

func ask(t *testing.T, method, address, path string) string {
	status, body := testenv.Fetch(t, method, address, path)
	return fmt.Sprint(status, " ", body)
}

func TestNoticesSayWhatIsGoingOn(t *testing.T) {
	for c, want := range map[scene]string{
		{state: "shedding", hits: 100, shed: 31}:               "[{busy DRAM is overloaded, 31% of its hits go to PMEM}]",
		{state: "fixed", hits: 100, shed: 31}:                  "[{calm DRAM is set to send 31% of its hits to PMEM}]",
		{state: "shedding", hits: 100, blocked: 20}:            "[{busy DRAM is overloaded, and PMEM has no copies yet to help it with}]",
		{state: "caching", hits: 100}:                          "[{calm No tier is passing reads on: DRAM serves 100% of the hits}]",
		{state: "caching", hits: 5000, hottest: 0.4}:           "[{calm No tier is passing reads on: DRAM serves 100% of the hits} {busy One key takes 40%",
		{state: "caching"}:                                     "[{calm No one is reading at the moment}]",
		{state: "shedding", hits: 100, shed: 31, failed: true}: "[{bad flash has failed, and is out until it works again} {busy DRAM",
	} {
		var h history
		c.middle = "pmem"
		c.play(&h, 2*keptSamples)
		if s := h.status(ready); !strings.HasPrefix(fmt.Sprint(s.Notices), want) || len(s.Samples) != keptSamples {
			t.Errorf("%+v gave %v, and %d samples", c, s.Notices, len(s.Samples))
		}
	}
}

func TestSentenceSaysWhatSizeWouldHelp(t *testing.T) {
	for want, shares := range map[string]stats.Curve{
		"Twice the flash would cut misses from 12% to 7%":                                  curveOf(0.6, 0.75, 0.88, 0.93, 0.95),
		"Twice the flash would cut misses from 1.2% to 0.8%":                               curveOf(0.6, 0.75, 0.988, 0.992, 1),
		"It would take four times the flash to cut misses from 90% to 0.0%":                curveOf(0, 0, 0.1, 0.11, 1),
		"More flash would not cut misses, and half of it would raise them from 10% to 20%": curveOf(0.6, 0.8, 0.9, 0.9, 0.9),
		"More flash would not cut misses, and half of it would do as well":                 curveOf(0.6, 0.9, 0.9, 0.9, 0.9),
		"Too few samples to say what more flash would do":                                  nil,
	} {
		if got := advise("flash", "misses", shares); got != want {
			t.Errorf("%v gives %q, want %q", shares, got, want)
		}
	}
}

func TestPageShowsHowFarARecoveryHasGot(t *testing.T) {
	var h history
	s := scene{middle: "pmem"}.after(0)
	s.Server.Add("recovering", 1)
	s.Server.Add("recovered_items", 1234)
	s.Recovered = 42
	if h.add(time.Unix(0, 0), s); !strings.Contains(h.status(ready).Notices[0].Text, "42% done, with 1234 items") {
		t.Errorf("the page says %v", h.status(ready).Notices)
	}
}

func TestEveryRouteAnswersInEveryPhase(t *testing.T) {
	s, address := startServer(t, false)
	for _, c := range []struct {
		enter                   func()
		health, metric, notices string
	}{
		{func() {}, "503 recovering", "nhcd_ready 0", "Starting"},
		{func() { s.Ready(func() stats.Snapshot { return scene{middle: "pmem", state: "off"}.after(0) }) }, "200 ready", "nhcd_ready 1", `"calm"`},
		{s.Stopping, "503 stopping", "nhcd_ready 0", "Stopping"},
	} {
		c.enter()
		for path, want := range map[string]string{"/healthz": c.health, "/metrics": c.metric, "/page/status.json": c.notices, "/": "<title>nhcd"} {
			if got := ask(t, http.MethodGet, address, path); !strings.Contains(got, want) {
				t.Errorf("%s gave %.200s, want %s", path, got, want)
			}
		}
	}
}

func TestListenerIsReadOnlyAndHasPprofOnlyIfAsked(t *testing.T) {
	for withPprof, want := range map[bool]string{false: "404", true: "200"} {
		_, address := startServer(t, withPprof)
		if got := ask(t, http.MethodGet, address, "/debug/pprof/heap"); !strings.HasPrefix(got, want) {
			t.Errorf("with pprof %v: %.100q", withPprof, got)
		}
		for _, path := range []string{"/", "/metrics", "/healthz"} {
			if got := ask(t, http.MethodPost, address, path); !strings.HasPrefix(got, "405") {
				t.Errorf("a POST to %s gave %.100s", path, got)
			}
		}
	}
}

func TestStalledClientsMakeWayForAHealthCheck(t *testing.T) {
	_, address := startServer(t, false)
	var stalled []net.Conn
	for range MaxConnections {
		conn, err := new(net.Dialer).DialContext(t.Context(), "tcp", address)
		testenv.Must(t, err)
		defer conn.Close()
		stalled = append(stalled, conn)
	}
	answer := ask(t, http.MethodGet, address, "/healthz")
	testenv.Must(t, stalled[0].SetDeadline(time.Now().Add(5*time.Second)))
	if _, err := stalled[0].Read(make([]byte, 1)); !errors.Is(err, io.EOF) || !strings.Contains(answer, "recovering") {
		t.Errorf("the check got %q, and the oldest connection %v", answer, err)
	}
}
