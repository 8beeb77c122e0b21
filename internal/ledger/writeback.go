package ledger

import (
	"os"
	"strconv"
	"strings"
	"sync/atomic"
	"time"

	"nhcd/internal/tier"
)

// writeBackPeriod returns for how long the system leaves a file dirty.
func writeBackPeriod() time.Duration {
	text, _ := os.ReadFile("/proc/sys/vm/dirty_expire_centisecs") // Linux alone has it
	centiseconds, err := strconv.Atoi(strings.TrimSpace(string(text)))
	if err != nil {
		return 30 * time.Second
	}
	return max(time.Duration(centiseconds)*10*time.Millisecond, time.Second)
}

// A WriteBack estimates what a ledger in the page cache costs its device. The kernel does
// not tell, but it writes a page that has changed once in each period, however often it has.
// A nil WriteBack counts nothing.
type WriteBack struct {
	dirty   []atomic.Uint64 // a bit for each page of each segment's ledger
	pages   atomic.Int64
	period  time.Duration
	cleanAt time.Duration
}

// MeterWriteBack starts the estimate. It must be called before the ledger is shared.
func (l *Ledger) MeterWriteBack() *WriteBack {
	l.writeBack = &WriteBack{dirty: make([]atomic.Uint64, l.geometry.Segments*l.pagesPerSegment()/64+1), period: writeBackPeriod()}
	return l.writeBack
}

func (l *Ledger) pagesPerSegment() int { return (l.geometry.LedgerSize-1)/tier.BlockSize + 1 }

// changed notes a store to word i of the file.
func (s Segment) changed(i int) {
	w := s.ledger.writeBack
	if w == nil {
		return
	}
	page := s.number*s.ledger.pagesPerSegment() + (i-s.first)*wordSize/tier.BlockSize
	word, mask := &w.dirty[page/64], uint64(1)<<(page%64)
	if word.Load()&mask == 0 && word.Or(mask)&mask == 0 {
		w.pages.Add(1)
	}
}

// Tick ends the period if it is over. Calls must not overlap.
func (w *WriteBack) Tick(now time.Duration) {
	if w == nil || now-w.cleanAt < w.period {
		return
	}
	w.cleanAt = now
	for i := range w.dirty {
		w.dirty[i].Store(0)
	}
}

// Bytes returns the estimate so far.
func (w *WriteBack) Bytes() int64 {
	if w == nil {
		return 0
	}
	return w.pages.Load() * tier.BlockSize
}
