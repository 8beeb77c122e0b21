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

// take returns the hit rate, NaN if there were no reads, and starts anew.
func (c *hitCount) take() float64 {
	rate := float64(c.hits) / float64(c.hits+c.misses)
	*c = hitCount{}
	return rate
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
	refilling   bool
}

func (d *moveDetector) observe(s *Sample) {
	d.window.add(s)
	reads := float64(d.window.hits + d.window.misses)
	if d.window.elapsed < moveWindow || reads < moveMinReads {
		return
	}
	rate := d.window.take()
	noise := math.Sqrt(d.usual * (1 - d.usual) / reads)
	fell := rate < d.usual*(1-moveFall)-2*noise
	if d.refilling = fell || d.refilling && rate > d.last+refillRise; d.refilling {
		d.usual = rate
	} else {
		d.usual += (rate - d.usual) / 2
	}
	d.last = rate
}
