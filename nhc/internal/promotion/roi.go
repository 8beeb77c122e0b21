package promotion

import (
	"fmt"
	"math"
	"math/bits"
	"sync"
	"sync/atomic"

	"nhcd/internal/config"
	"nhcd/internal/stats"
)

// Costs are running totals of what a pair has measured.
type Costs struct{ Upper, Lower, Copy Total }

// A Total is a number of reads or copies, and the time that they took.
type Total struct{ Count, Nanoseconds uint64 }

// meanSince returns the mean time of those since an earlier total, if there are any.
func (t Total) meanSince(earlier Total, otherwise float64) float64 {
	if t.Count == earlier.Count {
		return otherwise
	}
	return float64(t.Nanoseconds-earlier.Nanoseconds) / float64(t.Count-earlier.Count)
}

// A key's note is:
//
//	| the period of its last read | its reads in that period | a bit for each period before that it passed |
const (
	passedBits = config.MaxROIPeriods - 1
	readsBits  = 7
	periodBits = noteBits - readsBits - passedBits

	maxReads   = 1<<readsBits - 1
	periodMask = 1<<periodBits - 1
)

// roi treats a copy as an investment (Lary, "Tiering and Caching in Flash-Based Storage").
// An item passes a period if as many reads again, each faster by the gap between the
// tiers, would repay the copy by the hurdle. It is promoted once it has passed enough of
// the last periods, so that neither a scan nor one burst of reads moves anything.
type roi struct {
	*table
	config.ReturnOnInvestment
	measure     func() Costs
	period      atomic.Uint64
	readsToPass atomic.Uint32

	mu                 sync.Mutex // a caller that finds it locked goes on with the old figures
	before             Costs
	upper, lower, copy float64 // nanoseconds
	appraisals         uint64
}

func newROI(cfg config.ReturnOnInvestment, measure func() Costs, t *table) *roi {
	t.resize(t.maxEntries())
	r := &roi{table: t, ReturnOnInvestment: cfg, measure: measure}
	r.readsToPass.Store(1) // until a first copy has shown what one costs
	return r
}

func (r *roi) Wants(_ *Tally, m Miss) bool {
	period := uint64(m.Now / r.Period)
	if period > r.period.Load() && r.mu.TryLock() {
		r.period.Store(period)
		r.appraise()
		r.mu.Unlock()
	}
	period = r.period.Load() // one event loop's clock may be behind another's
	now := uint32(period) & periodMask

	place, note := r.findIn(period, m.Hash)
	then, reads, passed := note>>(readsBits+passedBits), note>>passedBits&maxReads, note&(1<<passedBits-1)
	if elapsed := (now - then) & periodMask; elapsed > 0 {
		reads, passed = 0, r.withVerdict(passed, reads)<<(elapsed-1)&(1<<(r.OutOf-1)-1)
	}
	reads = min(reads+1, maxReads)
	place.putFirst((now<<readsBits|reads)<<passedBits | passed)
	return bits.OnesCount32(r.withVerdict(passed, reads)) >= r.Needed
}

// findIn gives every key a new tag when the period that a note has room for wraps around.
// Otherwise a read from long ago could pass for a recent one.
func (r *roi) findIn(period, hash uint64) (place, uint32) {
	return r.find(hash ^ uint64(uint32(period>>periodBits)<<noteBits))
}

// withVerdict appends the bit of a period with so many reads.
func (r *roi) withVerdict(passed, reads uint32) uint32 {
	if reads >= r.readsToPass.Load() {
		return passed<<1 | 1
	}
	return passed << 1
}

func (r *roi) appraise() {
	// A cost that speaks against copying fades while it is not measured. Otherwise one bad
	// measurement would stop all copying, and with it all measuring, for ever.
	const fade = 0.9
	costs := r.measure()
	r.upper = costs.Upper.meanSince(r.before.Upper, fade*r.upper)
	r.lower = costs.Lower.meanSince(r.before.Lower, r.lower)
	r.copy = costs.Copy.meanSince(r.before.Copy, fade*r.copy)
	r.before, r.appraisals = costs, r.appraisals+1

	reads := float64(maxReads + 1) // never, while the upper tier is no faster
	if gap := r.lower - r.upper; gap > 0 {
		reads = min(max(math.Ceil(r.Hurdle*r.copy/gap), 1), reads)
	}
	r.readsToPass.Store(uint32(reads))
}

// Evicted has an item earn its place anew.
func (r *roi) Evicted(hash uint64, _ int, _ bool) {
	if place, note := r.findIn(r.period.Load(), hash); note != 0 {
		place.put(0)
	}
}

func (r *roi) Stats(rows *stats.Rows) {
	r.mu.Lock()
	defer r.mu.Unlock()
	rows.Add("roi_gap_us", fmt.Sprintf("%.2f", (r.lower-r.upper)/1e3))
	rows.Add("roi_copy_us", fmt.Sprintf("%.2f", r.copy/1e3))
	rows.Add("roi_reads_to_pass", r.readsToPass.Load())
	rows.Count("roi_periods", r.appraisals)
}
