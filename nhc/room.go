package nhc

import (
	"time"
)

// stallRetry is how often a stalled writer tries again without being told to.
const stallRetry = 100 * time.Millisecond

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
	if !w.catalog.CouldFit(size) {
		return false // the index has grown, and to empty DRAM would not do
	}
	c.catalog.Room.Claim(size)
	if w.makeRoom() {
		return true
	}
	if (c.catalog.IsLast(0) || c.catalog.Room.Exhausted.Load()) && c.catalog.Unswept.Load() == 0 && !c.catalog.IsAdopting.Load() {
		w.evictor.AskForRoom()
		return false // nothing more may leave the tier
	}
	// The evictor gives up on each lower tier in turn before a writer does.
	if !cl.mayStall(c.patienceWithAll()) {
		return false
	}
	cl.stall()
	w.counters.Stalls.Add(1)
	w.evictor.AskForRoom()
	return true
}

// mayStall reports whether the current command has been stalled for less than some time.
func (cl *Client) mayStall(limit time.Duration) bool {
	now := cl.worker.now
	// Time that the connection spent on something else does not count.
	if cl.stalledSince == 0 || now-cl.lastStall > 10*stallRetry {
		cl.stalledSince = now
	}
	return now-cl.stalledSince <= limit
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
