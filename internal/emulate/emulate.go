// Package emulate makes a tier behave like a slower device, so that shedding can
// be seen on any machine. The real access happens at once; its result is held
// back until the emulated device would have delivered it.
//
// The cache sees only tier.Completions and tier.Pace, which it is given when it opens.
package emulate

import (
	"sync/atomic"
	"time"
)

// A Profile describes a device. A zero bandwidth is unlimited.
type Profile struct {
	ReadBandwidth  int64 // bytes a second
	WriteBandwidth int64
	Latency        time.Duration
}

// A Device serves reads and writes from one queue, in order of arrival, and adds
// a fixed latency to each. It is safe for concurrent use. Times are readings of
// one clock.
type Device struct {
	profile   Profile
	busyUntil atomic.Int64
}

// New returns an idle device, or nil for a nil profile.
func New(profile *Profile) *Device {
	if profile == nil {
		return nil
	}
	return &Device{profile: *profile}
}

// An access is Read or Write.
type access func(d *Device, now time.Duration, size int) time.Duration

// Read queues a read, and returns when it is over.
func (d *Device) Read(now time.Duration, size int) time.Duration {
	return d.queue(now, size, d.profile.ReadBandwidth)
}

// Write queues a write, and returns when it is over.
func (d *Device) Write(now time.Duration, size int) time.Duration {
	return d.queue(now, size, d.profile.WriteBandwidth)
}

func (d *Device) queue(now time.Duration, size int, bandwidth int64) time.Duration {
	var service int64
	if bandwidth > 0 {
		service = int64(size) * int64(time.Second) / bandwidth
	}
	for {
		busy := d.busyUntil.Load()
		if end := max(busy, int64(now)) + service; d.busyUntil.CompareAndSwap(busy, end) {
			return time.Duration(end) + d.profile.Latency
		}
	}
}

func (d *Device) backlog(now time.Duration) time.Duration {
	if d == nil {
		return 0
	}
	return time.Duration(d.busyUntil.Load()) - now
}
