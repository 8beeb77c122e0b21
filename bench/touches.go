package main

import (
	"bufio"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"syscall"
	"time"

	"nhcd/bench/internal/load"
)

// touches sends one pipelined command for each of some items that are only on flash.
func touches(l *lab, r *report) error {
	const keys, valueSize = 20_000, 20_000
	r.add("command\tserver\ta second\tMiB read\tMiB written")
	names, programs := l.releases()
	for _, command := range []string{"touch %s 3600", "mg %s s T3600", "mg %s s", "add %s 0 0 1\r\nx", "delete %s"} {
		for _, name := range names {
			s, err := l.startNHCD(setup{name: name, program: programs[name], keys: keys, valueSize: valueSize, fill: keys, yaml: `tiers:
- {kind: dram, size: 64MiB}
- {kind: flash, size: 2GiB, path: $DIR/flash}`})
			if err == nil {
				_, err = s.restart(programs[name], syscall.SIGTERM, nil)
			}
			if err != nil {
				return err
			}
			read, _ := s.Read() // restart has shown that these are known
			written, _ := s.Written()
			took, err := s.timePipeline(command, keys)
			readAfter, _ := s.Read()
			writtenAfter, _ := s.Written()
			if l.stopAll(); err != nil {
				return err
			}
			r.add("%s\t%s\t%.0f\t%d\t%d", strings.Split(fmt.Sprintf(command, "k"), "\r")[0], name, keys/took.Seconds(), (readAfter-read)>>20, (writtenAfter-written)>>20)
		}
	}
	return nil
}

func (s *subject) timePipeline(command string, keys int) (time.Duration, error) {
	conn, err := s.dial(s.lab.ctx)
	if err != nil {
		return 0, err
	}
	defer conn.Close()
	var requests []byte
	for _, n := range rand.New(rand.NewPCG(1, 0)).Perm(keys) {
		requests = fmt.Appendf(requests, command+"\r\n", load.AppendKey(nil, n))
	}
	started, replies := time.Now(), bufio.NewScanner(conn)
	_ = conn.SetDeadline(started.Add(time.Minute)) // fails only if it is closed
	go func() { _, _ = conn.Write(requests) }()    // reading fails too
	for range keys {
		if !replies.Scan() || slices.Contains([]string{"EN", "NOT_FOUND", "STORED"}, replies.Text()) {
			return 0, errors.Join(fmt.Errorf("%q was answered with %q", command, replies.Text()), replies.Err())
		}
	}
	return time.Since(started), nil
}
