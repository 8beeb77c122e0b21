package nhc

import (
	"time"

	"nhcd/internal/tier"
)

const (
	// Timing a DRAM read costs as much as the read, so only one in timedShare is timed.
	timedShare = 64
	// A worker counts the others' reads at most once in censusPeriod for each of them,
	// so the cost does not grow with their number.
	censusPeriod = 10 * time.Microsecond
	probePeriod  = time.Millisecond
)

// A meter is what a worker needs to measure its reads for the schedulers.
type meter struct {
	others   [tier.Max]int64 // reads that other workers have in flight
	censusAt time.Duration
	timedAt  time.Duration // the last timed DRAM read

	// The lag is how long a device that takes no time would seem to take. A probe
	// measures it, by asking to be polled at once.
	lag      time.Duration
	probedAt time.Duration
	probing  bool
}

// A timing is the measurement of one read.
type timing struct {
	started  time.Duration
	ahead    uint64
	deferred bool
}

func (w *Worker) startTiming(op *Op) {
	op.started = w.catalog.Clock.Now()
	m, workers := &w.meter, *w.cache.workers.Load()
	if op.started-m.censusAt > censusPeriod*time.Duration(len(workers)) {
		m.others, m.censusAt = [tier.Max]int64{}, op.started
		for _, other := range workers {
			for t := 0; other != w && t < len(w.catalog.Tiers); t++ {
				m.others[t] += other.counters.Tiers[t].Traffic.InFlight.Load()
			}
		}
	}
	t := op.route.tier
	op.ahead = uint64(m.others[t] + w.counters.Tiers[t].Traffic.InFlight.Add(1) - 1)
}

// noteDeferred follows a read that did not finish on the spot.
func (w *Worker) noteDeferred(op *Op) {
	op.deferred = true
	if m := &w.meter; !m.probing && op.started-m.probedAt > probePeriod {
		m.probing, m.probedAt = true, op.started
	}
}

func (m *meter) notePoll(now time.Duration) {
	if m.probing {
		m.lag += (now - m.probedAt - m.lag) / 4
		m.probing = false
	}
}

func (w *Worker) stopTiming(op *Op) {
	if w.counters.Tiers[op.route.tier].Traffic.InFlight.Add(-1); op.Record == nil {
		return
	}
	traffic, latency := &w.counters.Tiers[op.From.Tier].Traffic, w.catalog.Clock.Now()-op.started
	traffic.Reads.Add(1)
	traffic.Bytes.Add(uint64(len(op.Record)))
	if traffic.AddLatency(latency, 1); op.From.Tier > 0 {
		drive := &w.counters.Drives[op.drive.Ordinal]
		drive.Reads.Add(1)
		drive.ReadBytes.Add(uint64(len(op.Record)))
		drive.Nanoseconds.Add(uint64(latency))
	}
	if op.ahead > 0 {
		traffic.Ahead.Add(op.ahead)
		traffic.AheadSquared.Add(op.ahead * op.ahead)
		traffic.AheadTimesLatency.Add(op.ahead * uint64(latency))
	}
	if op.deferred {
		traffic.Lag.Add(uint64(min(w.meter.lag, latency)))
	}
}

// startDRAMRead counts a read, and returns the time if it is one of those that are timed.
func (w *Worker) startDRAMRead() (started time.Duration) {
	if w.counters.Tiers[0].Traffic.Reads.Add(1)%timedShare == 1 {
		started = w.catalog.Clock.Now()
	}
	return started
}

func (w *Worker) finishDRAMRead(started time.Duration, size int) {
	if w.counters.Tiers[0].Traffic.Bytes.Add(uint64(size)); started != 0 {
		w.timeDRAMRead(started)
	}
}

// timeDRAMRead lets one read stand for timedShare. They cannot have taken longer than
// the time since the last one, so a thread that was descheduled is no slow tier.
func (w *Worker) timeDRAMRead(started time.Duration) {
	now := w.catalog.Clock.Now()
	w.counters.Tiers[0].Traffic.AddLatency(min(now-started, (now-w.meter.timedAt)/timedShare), timedShare)
	w.meter.timedAt = now
}
