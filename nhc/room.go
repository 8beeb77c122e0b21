package nhc

import (
	"sync/atomic"
	"time"

	"nhcd/internal/index"
	"nhcd/internal/item"
	"nhcd/internal/tier"
	"nhcd/nhc/internal/wait"
)

const (
	// largeRecord is the size from which a writer must claim its room, or small
	// writers would take it bit by bit as it comes free.
	largeRecord = 32 << 10
	// stallRetry is how often a stalled writer tries again without being told to.
	stallRetry = 100 * time.Millisecond
)

// room is how writers and the evictor agree on free space in DRAM.
type room struct {
	reserve int64        // what the evictor keeps free when there are lower tiers
	claim   atomic.Int64 // the largest record that is waiting for room, or 0
	low     wait.Signal  // wakes the evictor
	// exhausted is set while evictions are off and no victim has anywhere to go.
	exhausted atomic.Bool
}

func newRoom(dramSize int64) room {
	return room{reserve: min(max(dramSize/32, 4*largeRecord), 8<<20), low: wait.NewSignal()}
}

// roomFor adds its chunks' overhead to the size of a record.
func roomFor(size int64) int64 { return size * 17 / 16 }

func (r *room) claimed() int64 { return roomFor(r.claim.Load()) }

func (r *room) stake(size int) {
	for size >= largeRecord {
		if old := r.claim.Load(); old >= int64(size) || r.claim.CompareAndSwap(old, int64(size)) {
			return
		}
	}
}

func (r *room) withdraw(size int) {
	if size >= largeRecord {
		r.claim.CompareAndSwap(int64(size), 0)
	}
}

// storeInDRAM gives an entry a new copy in DRAM, if there is room for it now.
func (w *Worker) storeInDRAM(
	shard *index.Shard, e *index.Entry, hash uint64, key []byte, meta item.Meta, value []byte, arrival tier.Arrival,
) bool {
	c := w.cache
	free, claimed := c.dram.Room(), c.room.claimed()
	if !c.isLast(0) && free < claimed+c.room.reserve/2 {
		c.room.low.Raise()
	}
	if free < claimed && int64(item.Size(key, meta)) < c.room.claim.Load() {
		return false
	}
	location, ok := c.dram.Store(hash, key, meta, value, arrival)
	if ok {
		shard.Put(e, 0, location)
	}
	return ok
}

// followDRAMWrite counts a write, and has op, if there is one, wait until it is over. For a
// promotion, started is what StartCopy has said.
func (w *Worker) followDRAMWrite(size int, op *Op, started time.Duration) {
	dram := &w.counters.Tiers[0]
	if dram.Wrote(size); !w.dramDefers {
		w.finishPromotion(started)
		return
	}
	if op != nil {
		op.writes++
		dram.Traffic.InFlight.Add(1) // reads find it ahead of them
	}
	w.completions.Write(0, size, func() {
		if w.finishPromotion(started); op != nil {
			dram.Traffic.InFlight.Add(-1)
			op.writeIsOver()
		}
	})
}

// seekRoom follows a write that found no room. It either makes some or stalls the
// client until the evictor has, and returns false when the writer must give up.
func (cl *Client) seekRoom(size int) bool {
	w := cl.worker
	c := w.cache
	if size >= largeRecord && roomFor(int64(size))+2*largeRecord > c.dram.Capacity() {
		return false // the index has grown, and to empty DRAM would not do
	}
	c.room.stake(size)
	if w.mover.makeRoom() {
		return true
	}
	if (c.isLast(0) || c.room.exhausted.Load()) && c.unswept.Load() == 0 {
		c.room.low.Raise()
		return false // nothing more may leave the tier
	}
	// Time that the connection spent on something else does not count.
	if cl.stalledSince == 0 || w.now-cl.lastStall > 10*stallRetry {
		cl.stalledSince = w.now
	}
	// The evictor gives up on each lower tier in turn before a writer does.
	if w.now-cl.stalledSince > c.patienceWith(0)*time.Duration(len(c.tiers)) {
		return false
	}
	cl.stall()
	w.counters.Stalls.Add(1)
	c.room.low.Raise()
	return true
}

// stall has the client resumed when there is more room, and after stallRetry in any case.
func (cl *Client) stall() {
	w := cl.worker
	if len(w.stalled) == 0 {
		w.retryAt = w.now + stallRetry
	}
	cl.stalled, cl.lastStall = true, w.now
	w.stalled = append(w.stalled, cl)
	w.wantsRoom.Store(true)
}

func (w *Worker) resumeStalled() {
	for _, cl := range w.stalled {
		cl.stalled = false
		cl.resume()
	}
	clear(w.stalled)
	w.stalled = w.stalled[:0]
}

// announceRoom wakes the workers that have stalled clients.
func (c *Cache) announceRoom() {
	for _, w := range *c.workers.Load() {
		if w.wantsRoom.Load() && w.wantsRoom.Swap(false) {
			w.loop.Wake()
		}
	}
}
