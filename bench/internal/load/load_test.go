package load

import (
	"bufio"
	"fmt"
	"io"
	"net"
	"strings"
	"sync"
	"testing"
	"time"

	"nhcd/internal/testenv"
)

// serveFake runs a tiny memcached on loopback. A get returns what choose picks from
// the values that have been stored, by key and oldest first.
func serveFake(t *testing.T, choose func(key string, history map[string][]string) string) string {
	listener, err := new(net.ListenConfig).Listen(t.Context(), "tcp", "127.0.0.1:0")
	testenv.Must(t, err)
	t.Cleanup(func() { _ = listener.Close() })
	var mu sync.Mutex
	history := map[string][]string{}
	answer := func(line string, requests io.Reader) string {
		var key string
		var size int
		mu.Lock()
		defer mu.Unlock()
		if _, err := fmt.Sscanf(line, "set %s 0 0 %d", &key, &size); err == nil {
			value := make([]byte, size+2)
			_, _ = io.ReadFull(requests, value)
			history[key] = append(history[key], string(value[:size]))
			return "STORED\r\n"
		}
		if key = strings.Fields(line)[1]; history[key] == nil {
			return "END\r\n"
		}
		value := choose(key, history)
		return fmt.Sprintf("VALUE %s 0 %d\r\n%s\r\nEND\r\n", key, len(value), value)
	}
	go func() {
		for conn, err := listener.Accept(); err == nil; conn, err = listener.Accept() {
			go func(conn net.Conn) {
				defer conn.Close()
				requests := bufio.NewReader(conn)
				for line, err := requests.ReadString('\n'); err == nil; line, err = requests.ReadString('\n') {
					_, _ = io.WriteString(conn, answer(line, requests))
				}
			}(conn)
		}
	}()
	return listener.Addr().String()
}

func latest(key string, history map[string][]string) string { return history[key][len(history[key])-1] }

func TestCountsHitsAndFillsMisses(t *testing.T) {
	o := Options{Address: serveFake(t, latest), Keys: NewKeys(200, 40_000), Connections: 3, Depth: 4}
	for pass, want := range []string{"200 0 200", "200 200 0"} {
		o.Workload = LookAside(Sweep(0, 200, false))
		r, err := Run(t.Context(), o)
		if got := fmt.Sprint(r.Gets, r.Hits, r.Sets); err != nil || got != want {
			t.Errorf("pass %d: gets, hits and sets are %s, want %s; error %v", pass, got, want, err)
		}
	}
}

func TestOpenLoopCountsTheWaitForAConnection(t *testing.T) {
	const service, requests = 5 * time.Millisecond, 20
	o := Options{Keys: NewKeys(requests, 8), Connections: 1, Rate: 1e6}
	o.Address = serveFake(t, func(key string, history map[string][]string) string {
		time.Sleep(service)
		return latest(key, history)
	})
	for _, set := range []bool{true, false} {
		o.Workload = Sweep(0, requests, set)
		r, err := Run(t.Context(), o)
		if testenv.Must(t, err); !set && time.Duration(r.Latency.Max()) < (requests-1)*service {
			t.Errorf("the last of %d gets that arrived together took %v", requests, time.Duration(r.Latency.Max()))
		}
	}
}

func TestEveryKindOfWrongValueFailsTheRun(t *testing.T) {
	for want, choose := range map[string]func(string, map[string][]string) string{
		"has version 1":      func(key string, h map[string][]string) string { return h[key][0] },
		"the value of key 0": func(_ string, h map[string][]string) string { return latest(string(AppendKey(nil, 0)), h) },
		"damaged":            func(key string, h map[string][]string) string { return latest(key, h)[:98] + "!!" },
		"a damaged":          func(key string, h map[string][]string) string { return latest(key, h)[:99] },
	} {
		o := Options{Address: serveFake(t, choose), Keys: NewKeys(2, 100), Connections: 1}
		var err error
		for _, set := range []bool{true, true, false} {
			testenv.Must(t, err)
			o.Workload = Sweep(0, 2, set)
			_, err = Run(t.Context(), o)
		}
		if !strings.Contains(fmt.Sprint(err), want) {
			t.Errorf("got %v, want an error with %q", err, want)
		}
	}
}
