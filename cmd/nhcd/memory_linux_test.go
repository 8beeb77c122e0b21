package main

import (
	"fmt"
	"io"
	"strings"
	"sync"
	"testing"
	"time"

	"nhcd/internal/launch"
	"nhcd/internal/testenv"
)

// peakGrowth returns by how much a server's own memory grows while something goes on.
func peakGrowth(t *testing.T, s *launch.Server, during func()) int64 {
	anonymous := func() int64 {
		bytes, err := s.Resident("RssAnon")
		testenv.Must(t, err)
		return bytes
	}
	before, done := anonymous(), make(chan struct{})
	go func() {
		defer close(done)
		during()
	}()
	for peak := before; ; peak = max(peak, anonymous()) {
		select {
		case <-done:
			return peak - before
		case <-time.After(2 * time.Millisecond):
		}
	}
}

func TestManyClientsStayWithinTheirBudgetWhateverTheyAskFor(t *testing.T) {
	const large = 40
	connections, tiny := testenv.Sized(300, 1000), testenv.Sized(64_000, 256_000)
	tinyKeys := func(first int) (keys string) {
		for n := range 256 {
			keys += fmt.Sprint(" ", (first+n*997)%tiny)
		}
		return keys
	}
	onEachEngine(t, func(t *testing.T) {
		s := startBinary(t, "-t", "2", "--config", writeConfig(t, `client_memory: 16MiB
nhc: {scheduler: fixed, data_admit: false}
tiers: [{kind: dram, size: 16MiB, write_policy: write-around}, {kind: flash, size: 256MiB, path: $DIR/flash}]`))
		var fill strings.Builder
		for n := range tiny {
			fmt.Fprintf(&fill, "set %d 0 0 1 noreply\r\nv\r\n", n)
		}
		for n := range large {
			fmt.Fprintf(&fill, "set large%d 0 0 500000 noreply\r\n%s\r\n", n, strings.Repeat("v", 500_000))
		}
		clients := make([]*client, connections)
		for i := range clients {
			clients[i] = dial(t, s.Address)
		}
		clients[0].ask(fill.String())

		growth := peakGrowth(t, s, func() {
			for _, requests := range []func(i int) string{
				func(i int) string { return "get" + tinyKeys(i) + "\r\n" },
				func(i int) string { return fmt.Sprintf("add large%d 0 0 1\r\nv\r\n", i%large) },
				func(i int) string {
					return fmt.Sprintf("get large%d\r\n", i%large) + strings.Repeat("get absent\r\n", 8000)
				},
			} {
				var running sync.WaitGroup
				for i, c := range clients {
					running.Go(func() { _, _ = io.WriteString(c, requests(i)+"mn\r\n") }) // reading fails too
					running.Go(func() {
						for line := ""; line != "MN\r\n"; {
							var err error
							if line, err = c.replies.ReadString('\n'); err != nil {
								t.Errorf("client %d: %v", i, err)
								return
							}
						}
					})
				}
				running.Wait()
			}
		})
		// The margin is for the loops' own buffers, the collector, and the threads that read for evio.
		if t.Logf("grew by %d MiB", growth>>20); growth > 32<<20 {
			t.Fail()
		}
	})
}

func TestProcessStaysWithinAFifthMoreThanItsDRAMSize(t *testing.T) {
	value := strings.Repeat("v", 1_500_000)
	onEachEngine(t, func(t *testing.T) {
		s := startBinary(t, "-m", "256", "-I", "5m", "-t", "4")
		var running sync.WaitGroup
		for i := range 100 {
			c := dial(t, s.Address)
			running.Go(func() {
				for n := range 5 {
					_, _ = fmt.Fprintf(c, "set %d:%d 0 0 %d\r\n%s\r\nget %[1]d:%[2]d\r\n", i, n, len(value), value) // reading fails too
					if line, err := c.replies.ReadString('\n'); line != "STORED\r\n" {
						t.Errorf("client %d got %q, %v", i, line, err)
						return
					}
					for line, err := c.replies.ReadString('\n'); line != "END\r\n" && err == nil; {
						line, err = c.replies.ReadString('\n')
					}
				}
			})
		}
		running.Wait()
		peak, err := s.Resident("VmHWM")
		if testenv.Must(t, err); peak < 240<<20 || peak > 256<<20*6/5 {
			t.Fail()
		}
		t.Logf("the peak was %d MiB", peak>>20)
	})
}
