package routing

import (
	"sync/atomic"
	"time"

	"nhcd/nhc/internal/count"
	"nhcd/nhc/internal/promotion"
)

// StartCopy returns when a promotion into the upper tier starts, or 0 if its policy does not care.
func (p *Pair) StartCopy() time.Duration {
	if !p.timesCopies {
		return 0
	}
	return p.clock.Now()
}

// FinishCopy measures a promotion that is over.
func (p *Pair) FinishCopy(counters *count.Set, started time.Duration) {
	if started != 0 {
		counters.Tiers[p.upper].Copies.Add(1)
		counters.Tiers[p.upper].CopyNanoseconds.Add(uint64(p.clock.Now() - started))
	}
}

// costs returns what reads and promotions have cost the pair.
func (p *Pair) costs() promotion.Costs {
	t := p.upper
	timeOf := func(wanted func(t int) bool) promotion.Total {
		return promotion.Total{
			Count:       p.counts.SumTiers(wanted, func(n *count.Tier) *atomic.Uint64 { return &n.Traffic.Timed }),
			Nanoseconds: p.counts.SumTiers(wanted, func(n *count.Tier) *atomic.Uint64 { return &n.Traffic.Nanoseconds }),
		}
	}
	total := p.counts.Of(t)
	return promotion.Costs{
		Upper: timeOf(func(other int) bool { return other == t }),
		Lower: timeOf(func(other int) bool { return other > t }),
		Copy: promotion.Total{
			Count:       total(func(n *count.Tier) *atomic.Uint64 { return &n.Copies }),
			Nanoseconds: total(func(n *count.Tier) *atomic.Uint64 { return &n.CopyNanoseconds }),
		},
	}
}
