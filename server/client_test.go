package server

import (
	"bufio"
	"fmt"
	"io"
	"log/slog"
	"net"
	"os"
	"strings"
	"testing"
	"time"

	"nhcd/internal/clock"
	"nhcd/internal/config"
	"nhcd/internal/launch"
	"nhcd/internal/testenv"
)

func TestMain(m *testing.M) {
	slog.SetDefault(slog.New(slog.DiscardHandler))
	os.Exit(m.Run())
}

const smallTiers = `
tiers:
- {kind: dram, size: 2MiB}
- {kind: pmem, size: 2MiB, path: $DIR/pmem}
- {kind: flash, size: 64MiB, path: $DIR/flash}
`

func onEachEngine(t *testing.T, test func(t *testing.T, engine string)) {
	for _, engine := range engines {
		t.Run(engine, func(t *testing.T) { test(t, engine) })
	}
}

// onEachEngineAndPolicy is for a long test. The seed pairs each engine with one write policy, and a thorough run has all pairs.
func onEachEngineAndPolicy(t *testing.T, test func(t *testing.T, engine, policy string)) {
	policies := []string{"write-back", "write-through", "write-around"}
	for e, engine := range engines {
		first, step := testenv.Stride(t, len(engines))
		for p := (first + e) % step; p < len(policies); p += step {
			t.Run(engine+","+policies[p], func(t *testing.T) { test(t, engine, policies[p]) })
		}
	}
}

// cases returns all, or only the first under the race detector, which is ten times slower.
func cases[T any](all ...T) []T {
	if testenv.RaceDetector {
		return all[:1]
	}
	return all
}

// start runs a server until the test ends. $DIR in the YAML stands for a new folder.
func start(t *testing.T, engine, yaml string, adjust ...func(*config.Config)) *Server {
	t.Helper()
	folder, err := os.MkdirTemp("", "") //nolint:usetesting // the name of t.TempDir is too long for a socket
	testenv.Must(t, err)
	t.Cleanup(func() { testenv.Must(t, os.RemoveAll(folder)) })
	if !strings.Contains(yaml, "listen:") {
		yaml = "listen: 127.0.0.1:0\n" + yaml
	}
	cfg, err := config.Parse("threads: 2\nengine: " + engine + "\n" + strings.ReplaceAll(yaml, "$DIR", folder))
	testenv.Must(t, err)
	for _, change := range adjust {
		change(cfg)
	}
	s, err := Start(cfg, clock.New(), new(slog.LevelVar), func() error { return nil })
	if err != nil && strings.Contains(err.Error(), "io_uring is not available") {
		testenv.Missing(t, "%v", err)
	}
	testenv.Must(t, err)
	t.Cleanup(func() { testenv.Must(t, s.Close()) })
	return s
}

type client struct {
	net.Conn
	t       *testing.T
	replies *bufio.Reader
}

func connect(t *testing.T, s *Server) *client {
	network, address := s.listeners[0].target()
	return dial(t, network, address)
}

func dial(t *testing.T, network, address string) *client {
	t.Helper()
	conn, err := new(net.Dialer).DialContext(t.Context(), network, address)
	testenv.Must(t, err)
	t.Cleanup(func() { _ = conn.Close() })
	testenv.Must(t, conn.SetDeadline(time.Now().Add(5*time.Minute)))
	return &client{conn, t, bufio.NewReader(conn)}
}

func (c *client) send(requests string) {
	if _, err := io.WriteString(c, requests); err != nil {
		c.t.Errorf("sending: %v", err)
	}
}

// exchange sends requests and returns all replies to them. It may run on any goroutine.
func (c *client) exchange(requests string) string {
	sent := make(chan struct{})
	defer func() { <-sent }()
	go func() {
		defer close(sent)
		c.send(requests + "version\r\n")
	}()
	var replies strings.Builder
	for {
		line, err := c.replies.ReadString('\n')
		if err != nil {
			c.t.Errorf("receiving: %v", err)
		}
		if err != nil || strings.HasPrefix(line, "VERSION ") {
			return replies.String()
		}
		replies.WriteString(line)
	}
}

func (c *client) expect(requests, want string) {
	c.t.Helper()
	if got := c.exchange(requests); got != want {
		c.t.Fatalf("%.200q was answered with %s", requests, difference(got, want))
	}
}

// rest returns what arrives until the server closes the connection.
func (c *client) rest() string {
	c.t.Helper()
	rest, err := io.ReadAll(c.replies)
	testenv.Must(c.t, err)
	return string(rest)
}

func (c *client) stats(group string) launch.Stats {
	stats := launch.Stats{}
	for line := range strings.Lines(c.exchange("stats " + group + "\r\n")) {
		if row := strings.Fields(line); len(row) == 3 {
			stats[row[1]] = row[2]
		}
	}
	return stats
}

func (c *client) expectReadsFrom(tiers ...string) {
	c.t.Helper()
	stats := c.stats("tiers")
	for _, name := range tiers {
		if stats.Number("tier_"+name+"_reads") == 0 {
			c.t.Errorf("%s served no read", name)
		}
	}
}

// difference shows where two replies part.
func difference(got, want string) string {
	at := 0
	for at < min(len(got), len(want)) && got[at] == want[at] {
		at++
	}
	from := max(0, at-60)
	return fmt.Sprintf("\n got …%.200q\nwant …%.200q", got[from:], want[from:])
}

func set(key, value string) string {
	return fmt.Sprintf("set %s 0 0 %d noreply\r\n%s\r\n", key, len(value), value)
}

func hit(key, value string) string {
	return fmt.Sprintf("VALUE %s 0 %d\r\n%s\r\n", key, len(value), value)
}

func valueOf(n, size int) string { return strings.Repeat(fmt.Sprintf("%9d,", n), size/10+1)[:size] }
