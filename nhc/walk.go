package nhc

import (
	"sync"
	"sync/atomic"

	"nhcd/internal/buffer"
	"nhcd/internal/index"
	"nhcd/internal/item"
	"nhcd/internal/tier"
)

// walkers is how many reads a walk has in flight.
const walkers = 16

// Walk visits the live items of all tiers, one at a time, until visit returns false.
// An item that is there throughout is visited exactly once, wherever it moves. Walk
// waits for devices, and visit may wait too: no lock of the cache is held.
func (c *Cache) Walk(visit func(key []byte, meta item.Meta) bool) {
	var (
		running   sync.WaitGroup
		visiting  sync.Mutex
		nextShard atomic.Int64
		stopped   atomic.Bool
	)
	walk := func() {
		var hashes []uint64
		for n := nextShard.Add(1); n <= int64(c.index.Shards()) && !stopped.Load(); n = nextShard.Add(1) {
			hashes = c.index.Hashes(hashes[:0], int(n-1))
			for i := 0; i < len(hashes) && !stopped.Load(); i++ {
				c.withHead(hashes[i], func(head item.Record, fetched bool) {
					visiting.Lock()
					defer visiting.Unlock()
					stopped.Store(stopped.Load() || !visit(head.Key(), describe(head, fetched)))
				})
			}
		}
	}
	for n := range walkers {
		if n == 0 || !c.isLast(0) {
			running.Go(walk)
		}
	}
	running.Wait()
}

// withHead calls use with the start of an item's record, if it lives and can be read.
func (c *Cache) withHead(hash uint64, use func(head item.Record, fetched bool)) {
	var (
		e    index.Entry
		read tier.Read
		head item.Record
	)
	shard := c.index.Lock(hash)
	switch shard.Find(hash, &e); {
	case e.Empty():
		shard.Unlock()
	case e.Has(0):
		head = c.dram.Head(e.Location(0))
		read.Buf = buffer.Append(nil, head[:head.HeadSize()])
		shard.Unlock()
		head = read.Buf
	default:
		log, location := c.levels[e.Top()].log, e.Location(e.Top())
		log.Pin(location)
		shard.Unlock()
		if !log.StartRead(location, &read) {
			read.Perform()
		}
		head, _ = log.FinishRead(location, &read) // a client's read will deal with the damage
	}
	if head != nil && !item.Expired(head.Expiry(), c.clock.Unix()) {
		use(head, e.Fetched())
	}
	buffer.Put(read.Buf)
}
