package scheduler

import (
	"math"
	"time"
)

type hitCount struct {
	elapsed      time.Duration
	hits, misses uint64
}

func (c *hitCount) add(s *Sample) {
	c.elapsed, c.hits, c.misses = c.elapsed+s.Elapsed, c.hits+s.Hits, c.misses+s.Misses
}

// value is NaN if there were no reads.
func (c *hitCount) value() float64 { return float64(c.hits) / float64(c.hits+c.misses) }

// recentHitRate is over the last second. The paper does not say over how long, and in
// 100 ms a slow device does too few reads to tell a change of 0.1% from chance.
type recentHitRate struct {
	hitCount
	parts []hitCount
}

func (r *recentHitRate) add(s *Sample) {
	r.hitCount.add(s)
	r.parts = append(r.parts, hitCount{s.Elapsed, s.Hits, s.Misses})
	for old := r.parts[0]; r.elapsed-old.elapsed >= time.Second; old = r.parts[0] {
		r.hitCount = hitCount{r.elapsed - old.elapsed, r.hits - old.hits, r.misses - old.misses}
		r.parts = r.parts[1:]
	}
}

const (
	moveWindow   = 200 * time.Millisecond
	moveMinReads = 200
	moveFall     = 0.15 // of the usual hit rate
	refillRise   = 0.01 // in a window
)

// A moveDetector tells when the hot set has moved, and the upper tier is being
// refilled: from a sudden fall of the hit rate until it stops rising.
type moveDetector struct {
	window      hitCount
	last, usual float64
	wasRising   bool
	refilling   bool
}

func (d *moveDetector) observe(s *Sample) {
	d.window.add(s)
	reads := float64(d.window.hits + d.window.misses)
	if d.window.elapsed < moveWindow || reads < moveMinReads {
		return
	}
	rate := d.window.value()
	d.window = hitCount{}
	noise := math.Sqrt(d.usual * (1 - d.usual) / reads)
	fell := rate < d.usual*(1-moveFall)-2*noise
	// One window without a rise may be chance.
	rising := rate > d.last+refillRise
	d.refilling = fell || d.refilling && (rising || d.wasRising)
	if d.wasRising = rising || fell; d.refilling {
		d.usual = rate
	} else {
		d.usual += (rate - d.usual) / 2
	}
	d.last = rate
}
