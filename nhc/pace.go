package nhc

import "time"

const (
	paceWindow = 256 << 10
	// politeWindow is in the device's time. Copies that no client waits for use it, so
	// that reads do not queue long behind them.
	politeWindow = time.Millisecond
)

// A pace holds a mover to the speed of emulated devices. As on a real one, it may
// have some I/O in flight: the window that it is filling, and the one before.
type pace struct {
	polite   bool
	bytes    int64
	due      time.Duration // when all of its I/O is over
	previous time.Duration // when the window before leaves the device's queue
}

// chargeRead has an emulated tier pay for the reading of a parcel.
func (m *mover) chargeRead(p *parcel) {
	if l := m.levels[p.from.tier]; l.emulated != nil {
		m.keepPace(l, l.emulated.Read(m.clock.Now(), len(p.record)), len(p.record))
	}
}

// keepPace follows an access that is over when due, and may wait.
func (m *mover) keepPace(l *level, due time.Duration, size int) {
	if l.emulated == nil {
		return
	}
	p, window := &m.pace, int64(paceWindow)
	if bandwidth := l.Emulate.WriteBandwidth; p.polite && bandwidth > 0 {
		window = int64(float64(bandwidth) * politeWindow.Seconds())
	}
	p.due = max(p.due, due)
	if p.bytes += int64(size); p.bytes >= window {
		m.sleep(p.previous - m.clock.Now())
		p.bytes, p.previous = 0, due-l.Emulate.Latency
	}
}
