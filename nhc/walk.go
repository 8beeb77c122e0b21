package nhc

import (
	"sync"
	"sync/atomic"

	"nhcd/internal/buffer"
	"nhcd/internal/index"
	"nhcd/internal/item"
)

// walkers is how many reads all walks together have in flight.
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
		for n := nextShard.Add(1); n <= int64(c.catalog.Index.Shards()) && !stopped.Load(); n = nextShard.Add(1) {
			hashes = c.catalog.Index.Hashes(hashes[:0], int(n-1))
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
		if n == 0 || !c.catalog.IsLast(0) {
			running.Go(walk)
		}
	}
	running.Wait()
}

// withHead calls use with the start of an item's record, if it lives and can be read.
func (c *Cache) withHead(hash uint64, use func(head item.Record, fetched bool)) {
	var (
		e    index.Entry
		head item.Record
	)
	shard := c.catalog.Index.Lock(hash)
	switch shard.Find(hash, &e); {
	case e.Empty() || !e.Has(0) && !c.catalog.DriveOf(&e, e.Top()).AnswersReads():
		shard.Unlock()
	case e.Has(0):
		head = c.catalog.DRAM.Head(e.Location(0))
		head = buffer.Append(nil, head[:head.HeadSize()])
		shard.Unlock()
	default:
		l, location := c.catalog.DriveOf(&e, e.Top()), e.Location(e.Top())
		l.Log.Pin(location)
		shard.Unlock()
		// use may wait for its client, and must hold no turn meanwhile.
		c.walking <- struct{}{}
		head = l.ReadHead(location)
		<-c.walking
	}
	if head != nil && !item.Expired(head.Expiry(), c.catalog.Clock.Unix()) {
		use(head, e.Fetched())
	}
	buffer.Put(head)
}
