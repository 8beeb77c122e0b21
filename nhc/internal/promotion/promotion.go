// Package promotion decides which items are worth copying to the upper tier of a pair.
//
// A policy hears of the reads that missed that tier, and of the items that have left
// it. Only Adaptive hears of hits too. A policy has no goroutine or
// clock, and waits for no device: event loops call it. Its verdict is advice, and package nhc
// lets data_admit overrule it.
package promotion

import (
	"time"

	"nhcd/internal/config"
	"nhcd/internal/stats"
)

// A Policy is safe for concurrent use.
type Policy interface {
	// Wants reports whether the item of a read should be copied up.
	Wants(*Tally, Miss) bool
	// Evicted says that an item has left the upper tier, and whether it was ever read.
	Evicted(hash uint64, size int, read bool)
	// Bytes returns how much memory the policy takes now.
	Bytes() int64
	// Stats appends the policy's own rows.
	Stats(rows *stats.Rows)
	Close() error
}

// A Miss is a read that found its item only below the upper tier.
type Miss struct {
	Hash uint64
	Size int
	Now  time.Duration
	Hits uint64 // all that the caller has had in the upper tier so far
}

// A Tally is where one caller's reads add up between a policy's checks, so that callers
// share no counter.
type Tally struct {
	checkedHits, misses, bytes uint64
	sampled, repeats           uint64
}

// tableShare is the fraction of DRAM that a policy's table may take.
const tableShare = 64

// New returns the policy of an upper tier. Only roi calls measure, once a period.
func New(upper config.Tier, dramSize int64, measure func() Costs) (Policy, error) {
	if upper.Promotion == config.Always {
		return always{}, nil
	}
	if upper.Promotion == config.Gainful {
		return newAdaptive(upper.Size), nil
	}
	t, err := newTable(int(dramSize / tableShare))
	if err != nil {
		return nil, err
	}
	if upper.Promotion == config.Fussy {
		return newFussy(upper.Fussy, upper.Size, t), nil
	}
	return newROI(upper.ROI, measure, t), nil
}

// always is classic caching.
type always struct{}

func (always) Wants(*Tally, Miss) bool   { return true }
func (always) Evicted(uint64, int, bool) {}
func (always) Bytes() int64              { return 0 }
func (always) Stats(*stats.Rows)         {}
func (always) Close() error              { return nil }
