package server

import (
	"fmt"
	"io"
	"math/rand/v2"
	"strings"
	"sync"
	"testing"
	"time"

	"nhcd/internal/testenv"
)

// Values are sent from where they lie, while others replace them, and DRAM is compacted and resized.
func TestLargeValuesAreNeverTornForFastOrSlowReaders(t *testing.T) {
	t.Parallel()
	const keys = 12
	rounds := map[bool]int{false: 50, true: 15}[testenv.RaceDetector]
	onEachEngine(t, func(t *testing.T, engine string) {
		s := start(t, engine, "tiers: [{kind: dram, size: 12MiB}, {kind: flash, size: 128MiB, path: $DIR/flash}]")
		filler := connect(t, s)
		for n := range 2 * keys { // so that the first sink to flash
			filler.expect(set(fmt.Sprint(n), valueOf(900_000, 900_000)), "")
		}
		var running sync.WaitGroup
		for id := range 6 {
			c, random := connect(t, s), rand.New(rand.NewPCG(testenv.Seed(t), uint64(id)))
			running.Go(func() {
				for round := 0; round < rounds && !t.Failed(); round++ {
					size := 10 + random.IntN(1<<(14+random.IntN(7))-1000)
					c.send(set(fmt.Sprint(random.IntN(keys)), valueOf(size, size)) + set(fmt.Sprint("other", id, ":", round%10), valueOf(0, size)))
					if id == 0 && round%10 == 0 {
						c.send(fmt.Sprintf("cache_memlimit %d noreply\r\n", 8+round/10%2*4))
					}
					c.send(fmt.Sprintf("get %d %d %d\r\n", random.IntN(keys), random.IntN(keys), random.IntN(keys)))
					time.Sleep(time.Duration(id/4*2) * time.Millisecond)
					c.expectWholeValues()
				}
			})
		}
		running.Wait()
		filler.expectReadsFrom("dram", "flash")
	})
}

// expectWholeValues reads the reply to a get of values that are made of their sizes.
func (c *client) expectWholeValues() {
	for line, err := c.replies.ReadString('\n'); line != "END\r\n"; line, err = c.replies.ReadString('\n') {
		var key, size int
		if _, scanErr := fmt.Sscanf(line, "VALUE %d 0 %d", &key, &size); err != nil || scanErr != nil {
			c.t.Errorf("got %.60q, and the error %v", line, err)
			return
		}
		var got strings.Builder
		if _, _ = io.CopyN(&got, c.replies, int64(size+2)); got.String() != valueOf(size, size)+"\r\n" {
			c.t.Errorf("key %d: %s", key, difference(got.String(), valueOf(size, size)))
		}
	}
}

// The loop is not woken for a part of a value, but must not take its writer for idle.
func TestSlowWriterOfALargeValueHoldsNoPageAndIsNotIdle(t *testing.T) {
	t.Parallel()
	const pieces, piece = 8, 100_000
	onEachEngine(t, func(t *testing.T, engine string) {
		s := start(t, engine, "idle_timeout: 100s\ntiers: [{kind: dram, size: 16MiB}]")
		writer, other, value := connect(t, s), connect(t, s), valueOf(1, pieces*piece)
		request, before := set("k", value), other.stats("").Number("bytes_read")
		for n := range pieces {
			writer.send(request[n*piece:][:piece])
			testenv.Eventually(t, "the piece has been read", func() bool {
				return other.stats("").Number("bytes_read")-before >= float64((n+1)*piece)
			})
			if s.clock.Skip(30 * time.Second); other.stats("").Number("bytes") != 0 {
				t.Fatal("an unfinished value is in DRAM")
			}
		}
		writer.expect(request[pieces*piece:]+"get k\r\n", hit("k", value)+"END\r\n")
	})
}
