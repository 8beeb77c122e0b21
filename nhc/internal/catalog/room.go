package catalog

import (
	"sync/atomic"

	"nhcd/internal/wait"
)

// LargeRecord is the size from which a writer must claim its room, or small writers would take
// it bit by bit as it comes free.
const LargeRecord = 32 << 10

// Room is how writers and evictors agree on free space in DRAM.
type Room struct {
	Reserve int64 // what an evictor keeps free when there are lower tiers
	// Low wakes the evictor of each partition. The first also follows changes of size.
	Low []wait.Signal
	// Exhausted is set while evictions are off and no victim has anywhere to go.
	Exhausted atomic.Bool

	claim atomic.Int64 // the largest record that is waiting for room, or 0
}

func newRoom(dramSize int64, partitions int) Room {
	low := make([]wait.Signal, partitions)
	for p := range low {
		low[p] = wait.NewSignal()
	}
	return Room{Reserve: min(max(dramSize/32/int64(partitions), 4*LargeRecord), 8<<20), Low: low}
}

// roomFor adds its chunks' overhead to the size of a record.
func roomFor(size int64) int64 { return size * 17 / 16 }

// CouldFit reports whether an empty DRAM would take a record, now that the index has grown.
func (c *Catalog) CouldFit(size int) bool {
	return size < LargeRecord || roomFor(int64(size))+2*LargeRecord <= c.DRAM.Capacity()
}

// Claimed returns the bytes that smaller records must leave free.
func (r *Room) Claimed() int64 { return roomFor(r.claim.Load()) }

// Claim is for a record that has found no room.
func (r *Room) Claim(size int) {
	for size >= LargeRecord {
		if old := r.claim.Load(); old >= int64(size) || r.claim.CompareAndSwap(old, int64(size)) {
			return
		}
	}
}

// Withdraw undoes Claim.
func (r *Room) Withdraw(size int) {
	if size >= LargeRecord {
		r.claim.CompareAndSwap(int64(size), 0)
	}
}

// DropClaim is for one whose writer may have gone. One that has not claims again.
func (r *Room) DropClaim() { r.claim.Store(0) }
