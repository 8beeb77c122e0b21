// Package yield keeps Go's scheduler from fretting over an event loop.
//
// A goroutine that runs for 10 ms without passing through the scheduler is preempted, and loses its
// processor if it is in a system call, as a loop mostly is. The runtime's monitor then looks
// again every 20 µs for a while, which takes up to a tenth of a core.
package yield

import (
	"runtime"
	"time"
)

const period = 7 * time.Millisecond

// A Timer belongs to one loop.
type Timer struct{ yieldedAt, turnedAt time.Duration }

// Turn yields if it is time to. After a long wait that is of no use, and would delay a reply.
func (t *Timer) Turn(now time.Duration) {
	if now-t.yieldedAt >= period {
		if t.yieldedAt = now; now-t.turnedAt < period {
			runtime.Gosched()
		}
	}
	t.turnedAt = now
}
