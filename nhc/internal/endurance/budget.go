package endurance

import (
	"sync"
	"time"
)

const (
	day = 24 * time.Hour
	// What goes unspent is saved for up to maxSaved, so that no day takes over 4.2% more
	// than its budget.
	maxSaved = time.Hour
)

// A budget earns bytes at a steady rate from the start of the process, and gives them to
// the most valuable writes first.
//
// A write must leave as much in the balance as the better ones have lately asked for. If
// those alone can spend the budget, the balance never gets that high, and the worse ones
// get nothing. If they cannot, the rest goes to the next best. So no cut-off has to be
// found or tuned.
type budget struct {
	perDay float64
	window int // the bytes asked for that count as lately

	mu      sync.Mutex
	earned  float64
	paidTo  time.Duration
	asked   [ranks]int
	halveIn int
}

func (b *budget) admit(rank, size int, now time.Duration, spent int64) bool {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.asked[rank] += size
	if b.halveIn -= size; b.halveIn <= 0 {
		for r := range b.asked {
			b.asked[r] /= 2
		}
		b.halveIn = b.window
	}
	reserve := 0
	for _, bytes := range b.asked[rank+1:] {
		reserve += bytes
	}
	// A very small budget could never save up the whole reserve.
	return b.balance(now, spent) >= float64(size)+min(float64(reserve), b.over(maxSaved)/2)
}

func (b *budget) balance(now time.Duration, spent int64) float64 {
	if now > b.paidTo {
		b.earned, b.paidTo = min(b.earned+b.over(now-b.paidTo), float64(spent)+b.over(maxSaved)), now
	}
	return b.earned - float64(spent)
}

func (b *budget) over(d time.Duration) float64 { return b.perDay * d.Seconds() / day.Seconds() }
