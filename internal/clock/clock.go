// Package clock is the cache's only source of time.
//
// Expiry is kept in Unix seconds, but counted on the monotonic clock from the
// start of the process, so that stepping the system time expires nothing.
package clock

import (
	"sync/atomic"
	"time"
)

// A Clock is safe for concurrent use.
type Clock struct {
	start time.Time
	epoch atomic.Int64 // Unix nanoseconds at start
}

// New returns a clock that starts now.
func New() *Clock {
	c := &Clock{start: time.Now()}
	c.epoch.Store(c.start.UnixNano())
	return c
}

// Now returns the time since the clock started.
func (c *Clock) Now() time.Duration { return time.Since(c.start) }

// UnixAt converts a reading of Now to Unix seconds.
func (c *Clock) UnixAt(now time.Duration) uint32 {
	return uint32((c.epoch.Load() + int64(now)) / int64(time.Second))
}

// Unix returns the current time in Unix seconds.
func (c *Clock) Unix() uint32 { return c.UnixAt(c.Now()) }

// Time returns the current time on the same calendar.
func (c *Clock) Time() time.Time { return time.Unix(0, c.epoch.Load()+int64(c.Now())) }

// Skip moves the calendar forward, which lets a test expire items without
// sleeping. Now is not affected.
func (c *Clock) Skip(d time.Duration) { c.epoch.Add(int64(d)) }
