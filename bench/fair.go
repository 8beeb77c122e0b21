package main

import (
	"bufio"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"net"
	"slices"
	"strings"
	"sync"
	"time"
)

// A hog is some connections that each send the same requests without end, and read the replies
// without looking at them. With no requests, they connect without end.
type hog struct {
	name        string
	connections int
	requests    string
}

func hogs() []hog {
	const small, large = "set hog 0 0 10 noreply\r\n0123456789\r\n", 900_000
	growing := fmt.Sprintf("set large 0 0 %d noreply\r\n%s\r\n", large, strings.Repeat("x", large)) +
		strings.Repeat("append large 0 0 1 noreply\r\nx\r\n", 10_000)
	return []hog{
		{"a streaming writer", 1, small}, {"50 streaming writers", 50, small},
		{"gets of 500,000 keys", 2, "get" + strings.Repeat(" hog miss", 250_000) + "\r\n"},
		{"appends to 900 KB", 4, growing}, {"stats", 4, "stats\r\n"},
		{"a dump", 1, "lru_crawler metadump all\r\n"}, {"24 dumps", 24, "stats cachedump 1 0\r\n"},
		{"a storm of new connections", 64, ""},
	}
}

// fair times one client's gets, while a hog shares its event loop.
func fair(l *lab, r *report) error {
	certificate, err := l.newCertificate()
	if err != nil {
		return err
	}
	r.add("beside\ttransport\tserver\tgets\tmedian ms\tslowest ms")
	for _, transport := range []string{"TCP", "TLS"} {
		contenders := l.withNHCD()
		space := room{megabytes: 256, keys: 500_000, valueSize: 100, fill: 500_000}
		if transport == "TLS" {
			space.certificate = certificate
		} else {
			contenders = append(l.peers(false), l.onEachEngine()...)
		}
		subjects, err := l.enter(contenders, space)
		for _, h := range hogs() {
			if err == nil && l.wants(h.name+", "+transport) {
				err = l.compareBeside(h, transport, subjects, r)
			}
		}
		if l.stopAll(); err != nil {
			return err
		}
	}
	return nil
}

// compareBeside adds a row for each subject: its round with the median slowest get.
func (l *lab) compareBeside(h hog, transport string, subjects []*subject, r *report) error {
	rounds := make([][][]time.Duration, len(subjects))
	for range l.rounds {
		for i, s := range subjects {
			waits, err := s.timeGetsBeside(h)
			if err != nil {
				return fmt.Errorf("%s beside %s: %w", s.name, h.name, err)
			}
			rounds[i] = append(rounds[i], waits)
		}
	}
	for i, s := range subjects {
		waits := withMedianSlowest(rounds[i])
		r.add("%s\t%s\t%s\t%d\t%.2f\t%.1f", h.name, transport, s.name, len(waits), waits[len(waits)/2].Seconds()*1e3, slices.Max(waits).Seconds()*1e3)
	}
	return nil
}

// withMedianSlowest returns the sorted waits of the round whose slowest is the median.
func withMedianSlowest(rounds [][]time.Duration) []time.Duration {
	return slices.Sorted(slices.Values(medianOf(rounds, slices.Max[[]time.Duration])))
}

func (s *subject) dial(ctx context.Context) (net.Conn, error) {
	if s.tlsAddress == "" {
		return new(net.Dialer).DialContext(ctx, "tcp", s.Address)
	}
	return (&tls.Dialer{Config: &tls.Config{InsecureSkipVerify: true}}).DialContext(ctx, "tcp", s.tlsAddress)
}

func (s *subject) timeGetsBeside(h hog) (waits []time.Duration, err error) {
	ctx, cancel := context.WithTimeout(s.lab.ctx, time.Minute)
	var hogging sync.WaitGroup
	defer s.awaitQuiet()
	defer hogging.Wait()
	defer cancel()
	conns := make([]net.Conn, 1+h.connections)
	for i := range conns {
		if conns[i], err = s.dial(ctx); err != nil {
			return nil, err
		}
		context.AfterFunc(ctx, func() { _ = conns[i].SetDeadline(time.Now()); _ = conns[i].Close() })
	}
	for _, conn := range conns[1:] {
		if h.requests == "" {
			hogging.Go(func() { s.reconnect(ctx) })
			continue
		}
		hogging.Go(func() { _, _ = io.Copy(io.Discard, conn) })
		hogging.Go(func() {
			stream := []byte(strings.Repeat(h.requests, 1+(256<<10)/len(h.requests)))
			for failure := error(nil); failure == nil; {
				_, failure = conn.Write(stream)
			}
		})
	}

	const request, reply = "get absent\r\n", "END\r\n"
	replies := bufio.NewReader(conns[0])
	for started := time.Now(); time.Since(started) < 2*s.lab.duration; time.Sleep(time.Millisecond) {
		asked := time.Now()
		_, _ = io.WriteString(conns[0], request) // reading fails too
		if got, err := replies.ReadString('\n'); got != reply {
			return nil, errors.Join(fmt.Errorf("a get was answered with %q", got), err)
		}
		waits = append(waits, time.Since(asked))
	}
	return waits, nil
}

func (s *subject) reconnect(ctx context.Context) {
	for conn, err := s.dial(ctx); err == nil; conn, err = s.dial(ctx) {
		_ = conn.SetDeadline(time.Now().Add(10 * time.Second))
		_, _ = io.WriteString(conn, "quit\r\n") // reading ends either way
		_, _ = io.Copy(io.Discard, conn)
		_ = conn.Close()
	}
}

// awaitQuiet waits for the server to work off what a hog has left in its sockets.
func (s *subject) awaitQuiet() {
	for deadline := time.Now().Add(time.Minute); time.Now().Before(deadline); time.Sleep(50 * time.Millisecond) {
		if stats, err := s.stats(); err != nil || stats.Number("curr_connections") <= 2 {
			return
		}
	}
}
