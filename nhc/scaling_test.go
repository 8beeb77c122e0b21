package nhc

import (
	"math/rand/v2"
	"sync/atomic"
	"testing"

	"nhcd/internal/clock"
	"nhcd/internal/command"
	"nhcd/internal/config"
	"nhcd/internal/item"
	"nhcd/internal/testenv"
)

// A page is a sink that keeps the last value, in a cache line of no one else's.
type page struct{ bytes [4096]byte }

func (p *page) Item(_ []byte, meta item.Meta) []byte { return p.bytes[:meta.ValueSize] }
func (p *page) Miss([]byte, bool)                    { panic("every key was stored") }

func openDRAM(b *testing.B, size string) *Cache {
	cfg, err := config.Parse("tiers: [{kind: dram, size: " + size + "}]")
	testenv.Must(b, err)
	c, err := Open(cfg, clock.New())
	testenv.Must(b, err)
	b.Cleanup(func() { testenv.Must(b, c.Close()) })
	return c
}

// Run it with -cpu 1,2,... to see how the cache scales without a network. Each goroutine is
// an event loop that gets batches of 16 requests.
func BenchmarkHits(b *testing.B) {
	const keys, keySize, batch = 1_000_000, 16, 16
	c := openDRAM(b, "256MiB")
	fill := func(key []byte, n int) []byte {
		for i := range key {
			key[i], n = 'a'+byte(n&15), n>>4
		}
		return key
	}
	value, filler := make([]byte, 100), c.NewWorker(nil).NewClient(nil)
	for n := range keys {
		key := fill(make([]byte, keySize), n)
		filler.Apply(&command.Command{Kind: command.Set, Key: key, Hash: c.catalog.Hash(key), Value: value}, nil)
	}

	for _, w := range []struct {
		name        string
		keys, oneIn int
	}{{"uniform", keys, 0}, {"uniform with sets", keys, 10}, {"one hot key", 1, 0}} {
		b.Run(w.name, func(b *testing.B) {
			b.ReportAllocs()
			b.RunParallel(func(pb *testing.PB) {
				client, sink, random := c.NewWorker(nil).NewClient(nil), new(page), rand.NewPCG(rand.Uint64(), 0)
				names, hashes := make([]byte, batch*keySize), make([]uint64, batch)
				set := &command.Command{Kind: command.Set, Value: value}
				for i, done := 0, 0; pb.Next(); i, done = (i+1)%batch, done+1 {
					for j := 0; i == 0 && j < batch; j++ {
						hashes[j] = c.catalog.Hash(fill(names[j*keySize:][:keySize], int(random.Uint64()>>32*uint64(w.keys)>>32)))
					}
					if i == 0 {
						client.Prefetch(hashes)
					}
					if set.Key, set.Hash = names[i*keySize:][:keySize], hashes[i]; w.oneIn > 0 && done%w.oneIn == 0 {
						client.Apply(set, nil)
					} else {
						client.Get(set.Key, set.Hash, sink)
					}
				}
			})
		})
	}

	c = openDRAM(b, "512MiB") // enough for two partitions
	var writers atomic.Int64
	setNewKeys := func(next func() bool) {
		client, first := c.NewWorker(nil).NewClient(nil), int(writers.Add(1))<<40
		names, hashes := make([]byte, batch*keySize), make([]uint64, batch)
		set := &command.Command{Kind: command.Set, Value: value}
		for done := 0; next(); done++ {
			i := done % batch
			for j := 0; i == 0 && j < batch; j++ {
				hashes[j] = c.catalog.Hash(fill(names[j*keySize:][:keySize], first+done+j))
			}
			if i == 0 {
				client.Prefetch(hashes)
			}
			set.Key, set.Hash = names[i*keySize:][:keySize], hashes[i]
			client.Apply(set, nil)
		}
	}
	untilFull := 8 * keys
	b.Run("evicting sets", func(b *testing.B) {
		setNewKeys(func() bool { untilFull--; return untilFull > 0 })
		b.ReportAllocs()
		b.ResetTimer()
		b.RunParallel(func(pb *testing.PB) { setNewKeys(pb.Next) })
	})
}
