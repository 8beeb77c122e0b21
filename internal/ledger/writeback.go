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
	dirty   []atomic.Uint64 // a bit for each block of the journal, and then of the other parts
	pages   atomic.Int64
	period  time.Duration
	cleanAt time.Duration
}

// MeterWriteBack starts the estimate. It must be called before the ledger is shared.
func (l *Ledger) MeterWriteBack() *WriteBack {
	blocks := len(l.journal.blocks) + (l.geometry.Segments/l.sharers()+1)*l.blocksPerPart()
	l.writeBack = &WriteBack{dirty: make([]atomic.Uint64, blocks/64+1), period: writeBackPeriod()}
	return l.writeBack
}

func (l *Ledger) blocksPerPart() int {
	return int(max(l.geometry.GroupLedger, int64(l.geometry.LedgerSize)) / tier.BlockSize)
}

// changed notes a store to word i of the file.
func (s Segment) changed(i int) {
	if l := s.ledger; l.writeBack != nil {
		l.writeBack.changed(len(l.journal.blocks) + s.number/l.sharers()*l.blocksPerPart() + (i-s.first)/wordsPerBlock)
	}
}

func (w *WriteBack) changed(block int) {
	if w == nil {
		return
	}
	word, mask := &w.dirty[block/64], uint64(1)<<(block%64)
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
