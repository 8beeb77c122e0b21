// Package endurance decides which writes are worth their wear on a flash tier.
//
// Movers ask a tier's Gate before each write. It has no goroutine or clock, and its lock
// is the innermost.
package endurance

import (
	"errors"
	"math/bits"
	"sync/atomic"
	"time"

	"nhcd/internal/config"
)

// Why a write is refused.
var (
	ErrExpiring   = errors.New("the item is about to expire")
	ErrOverBudget = errors.New("the write budget has no room for the item")
)

// A Write is a record that might go to the tier.
type Write struct {
	Size      int
	Expiring  bool
	Read      bool // since it was stored
	Rewritten bool // it has replaced a young version, and may soon be replaced itself
	Spare     bool // the item stays in the cache without this write
}

const ranks = 32

// rank is about the logarithm of the hits that a byte of the write will bring.
func (w Write) rank() int {
	if w.Spare {
		return 0
	}
	rank := 3 + max(0, 23-bits.Len(uint(w.Size)))
	if w.Read {
		rank += 5
	} else if w.Rewritten {
		rank -= 2
	}
	return rank
}

// A Tier is what a Gate needs to know of its own.
type Tier interface {
	// Full reports whether a write would push out another item.
	Full() bool
	// Written returns all bytes that have gone to the device.
	Written() int64
}

// A Gate is safe for concurrent use. A nil Gate is that of a tier that does not wear.
type Gate struct {
	tier   Tier
	minTTL uint32
	budget *budget // nil without one

	refusedExpiring, refusedBudget atomic.Uint64
}

// New returns the gate of a tier, whose writes come in bursts of up to a segment.
func New(cfg config.Tier, tier Tier, segmentSize int) *Gate {
	if cfg.Kind != config.Flash {
		return nil
	}
	g := &Gate{tier: tier, minTTL: uint32(cfg.MinTTL.Round(time.Second).Seconds())}
	if cfg.WriteBudget > 0 {
		g.budget = &budget{perDay: float64(cfg.WriteBudget), window: 2 * segmentSize}
	}
	return g
}

// Expiring reports whether an item will die too soon to be worth a write.
func (g *Gate) Expiring(expiry, now uint32) bool {
	return g != nil && expiry != 0 && expiry <= now+g.minTTL
}

// Budgeted reports whether Admit may refuse an item that is not expiring.
func (g *Gate) Budgeted() bool { return g != nil && g.budget != nil }

// Admit returns why a write should be left out, if it should. Without a budget, that
// loses no item while the tier has room.
func (g *Gate) Admit(w Write, now time.Duration) error {
	switch {
	case w.Expiring && (w.Spare || g.Budgeted() || g.tier.Full()):
		g.refusedExpiring.Add(1)
		return ErrExpiring
	case g.Budgeted() && !g.budget.admit(w.rank(), w.Size, now, g.tier.Written()):
		g.refusedBudget.Add(1)
		return ErrOverBudget
	default:
		return nil
	}
}

// Refused returns how many writes Admit has left out, for each reason.
func (g *Gate) Refused() (expiring, overBudget uint64) {
	return g.refusedExpiring.Load(), g.refusedBudget.Load()
}

// Balance returns how many bytes the budget allows now, or 0 if there is none.
func (g *Gate) Balance(now time.Duration) int64 {
	if !g.Budgeted() {
		return 0
	}
	g.budget.mu.Lock()
	defer g.budget.mu.Unlock()
	return int64(max(0, g.budget.balance(now, g.tier.Written())))
}
