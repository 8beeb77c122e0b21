package main

import (
	"bufio"
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"slices"
	"strings"
	"time"

	"nhcd/bench/internal/load"
)

// An upheaval is work for the server that takes time in proportion to its items.
type upheaval struct {
	name             string
	items, valueSize int
	lower            string // the tiers below DRAM
	// prepare fills a server. It returns the request that starts the work, if that takes one.
	prepare func(s *subject, items int) (request string, err error)
}

func upheavals() []upheaval {
	const flash, smallFlash = "- {kind: flash, size: 4GiB, path: $DIR/flash}", "- {kind: flash, size: 1GiB, path: $DIR/flash}"
	sending := func(request string) func(*subject, int) (string, error) {
		return func(s *subject, items int) (string, error) { return request, s.fill(items) }
	}
	return []upheaval{
		{"flush_all", 20_000_000, 16, "", sending("flush_all noreply\r\n")},
		{"expiry", 10_000_000, 16, "", fillToExpireAtOnce},
		{"index growth", 20_000_000, 16, "", growIndex},
		{"damaged segments", 20_000_000, 16, smallFlash, damageFlash},
		{"cache_memlimit 1024", 1_900_000, 1000, flash, sending("cache_memlimit 1024 noreply\r\n")},
	}
}

// growIndex adds a tenth to the items beside the probes, which is more than a step of growth.
func growIndex(s *subject, items int) (request string, err error) {
	if err := s.fill(items * 9 / 10); err != nil {
		return "", err
	}
	return "", s.trickle(items/10, 16)
}

// damageFlash overwrites the oldest segments of a tier that is nearly full, and has them reclaimed.
func damageFlash(s *subject, items int) (request string, err error) {
	conn, err := s.dial(s.lab.ctx)
	if err != nil {
		return "", err
	}
	defer conn.Close()
	_, err = conn.Write([]byte("cache_memlimit 384\r\n"))
	if err := cmp.Or(err, s.fill(items)); err != nil {
		return "", err
	}
	file, err := os.OpenFile(s.folder+"/flash", os.O_WRONLY, 0)
	if err != nil {
		return "", err
	}
	for at := int64(64 << 20); at < 1<<30 && err == nil; at += 64 << 20 {
		_, err = file.WriteAt(make([]byte, 8<<20), at)
	}
	return "", errors.Join(err, file.Sync(), file.Close(), s.trickle(items/100, 2000))
}

// trickle sets new keys in the background, twenty at a time.
func (s *subject) trickle(keys, valueSize int) error {
	conn, err := s.dial(s.lab.ctx)
	if err != nil {
		return err
	}
	go func() {
		defer conn.Close()
		const batch = 20
		value, replies := strings.Repeat("v", valueSize), bufio.NewReader(conn)
		for n, err := 0, error(nil); n < keys && err == nil; {
			var requests []byte
			for range batch {
				requests, n = fmt.Appendf(requests, "set new%d 0 0 %d noreply\r\n%s\r\n", n, valueSize, value), n+1
			}
			_, _ = conn.Write(append(requests, "mn\r\n"...)) // reading fails too
			_, err = replies.ReadString('\n')
		}
	}()
	return nil
}

func fillToExpireAtOnce(s *subject, items int) (request string, err error) {
	const leastRate = 250_000
	end := time.Now().Add(time.Duration(2+items/leastRate) * time.Second)
	s.keys.Shape = func(int, uint32) load.Shape { return load.Shape{Size: 16, TTL: max(1, int(time.Until(end).Seconds()))} }
	if err := s.fill(items); err != nil || time.Until(end) < time.Second {
		return "", errors.Join(errors.New("the items were not all set before they expired"), err)
	}
	time.Sleep(time.Until(end) - time.Second)
	return "", nil
}

// pauses times one client's requests during an upheaval in 2 GiB of DRAM. A round takes a new server.
func pauses(l *lab, r *report) error {
	r.add("during\titems\trequests\tmedian ms\tslowest ms")
	for _, u := range upheavals() {
		if !l.wants(u.name) {
			continue
		}
		items, rounds := unlessQuick(l, u.items, u.items/20), make([][]time.Duration, l.rounds)
		for i := range rounds {
			s, err := l.nhcdWith("nhcd", l.engine, u.lower).start(room{megabytes: 2048, keys: items, valueSize: u.valueSize})
			if err != nil {
				return err
			}
			request, err := u.prepare(s, items)
			if err == nil {
				rounds[i], err = s.timeRequestsAfter(request)
			}
			if l.stopAll(); err != nil {
				return fmt.Errorf("%s: %w", u.name, err)
			}
		}
		waits := withMedianSlowest(rounds)
		r.add("%s\t%d\t%d\t%.2f\t%.1f", u.name, items, len(waits), waits[len(waits)/2].Seconds()*1e3, slices.Max(waits).Seconds()*1e3)
	}
	return nil
}

// timeRequestsAfter sends a set of a new key and a get of 100 others, each millisecond.
func (s *subject) timeRequestsAfter(first string) (waits []time.Duration, err error) {
	ctx, cancel := context.WithTimeout(s.lab.ctx, time.Minute)
	defer cancel()
	conn, err := s.dial(ctx)
	if err != nil {
		return nil, err
	}
	context.AfterFunc(ctx, func() { _ = conn.Close() })
	replies, value := bufio.NewReader(conn), strings.Repeat("v", 1000)
	for started := time.Now(); time.Since(started) < 4*s.lab.duration; time.Sleep(time.Millisecond) {
		request := fmt.Appendf(nil, "%sset probe%d 0 0 %d noreply\r\n%s\r\nget", first, len(waits), len(value), value)
		for n := range 100 {
			request = fmt.Appendf(request, " absent%d", len(waits)*100+n)
		}
		asked := time.Now()
		_, _ = conn.Write(append(request, "\r\n"...)) // reading fails too
		if got, err := replies.ReadString('\n'); got != "END\r\n" {
			return nil, errors.Join(fmt.Errorf("a request was answered with %q", got), err)
		}
		waits, first = append(waits, time.Since(asked)), ""
	}
	return waits, nil
}
