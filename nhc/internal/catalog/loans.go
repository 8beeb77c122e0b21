package catalog

import (
	"sync"
	"sync/atomic"

	"nhcd/internal/index"
)

// LeastLoan is the size from which a value is lent. DRAM never changes one so large in place.
const LeastLoan = 8 << 10

// A lender looks after the items, of some hashes, whose values are being sent or received with no lock. A loan
// lasts for one call on a socket that cannot wait. While any is out, none of these items is
// moved, and those that leave the index keep their chunks. Nothing more is then lent, so
// that ends soon.
//
// Its mutex comes after a shard's.
type lender struct {
	loans atomic.Int32 // written under mu

	mu      sync.Mutex
	left    []uint64 // locations, to be freed
	waiting int
	repaid  sync.Cond
}

func (c *Catalog) lenderOf(hash uint64) *lender { return &c.lenders[hash%uint64(len(c.lenders))] }

// Lend reports whether an item's value in DRAM will stay where it is until EndLoan. The
// caller has locked its shard.
func (c *Catalog) Lend(hash uint64) bool {
	l := c.lenderOf(hash)
	l.mu.Lock()
	defer l.mu.Unlock()
	if len(l.left) > 0 || l.waiting > 0 {
		return false
	}
	l.loans.Add(1)
	return true
}

// EndLoan needs no shard.
func (c *Catalog) EndLoan(hash uint64) {
	l := c.lenderOf(hash)
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.loans.Load() == 1 {
		for _, location := range l.left {
			c.DRAM.Free(location)
		}
		l.left = nil
		l.repaid.Broadcast()
	}
	l.loans.Add(-1) // last, as it lets movers at the chunks
}

// LockToMove locks the shard of an item at a moment when it is not lent. The caller has no loan.
func (c *Catalog) LockToMove(hash uint64) *index.Shard {
	l, shard := c.lenderOf(hash), c.Index.Lock(hash)
	if l.loans.Load() == 0 {
		return shard
	}
	shard.Unlock()
	l.mu.Lock()
	for l.waiting++; l.loans.Load() > 0; {
		l.repaid.Wait()
	}
	l.mu.Unlock()

	shard = c.Index.Lock(hash)
	l.mu.Lock()
	l.waiting--
	l.mu.Unlock()
	return shard
}

// freeInDRAM is for an item that has left the index.
func (c *Catalog) freeInDRAM(location uint64) {
	if head := c.DRAM.Head(location); head.Size() < LeastLoan || !c.lenderOf(c.Hash(head.Key())).keeps(location) {
		c.DRAM.Free(location)
	}
}

func (l *lender) keeps(location uint64) bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	isLending := l.loans.Load() > 0
	if isLending {
		l.left = append(l.left, location)
	}
	return isLending
}
