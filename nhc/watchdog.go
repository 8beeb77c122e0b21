package nhc

import (
	"time"

	"nhcd/internal/buffer"
	"nhcd/internal/tier"
)

// The watchdog counts its own rounds and not the time, so that a process which was
// suspended does not blame its devices. At the usual patience a round is 250 ms.
const (
	roundsPerPatience = 12
	// A tier has hung if it has finished none of a worker's reads in this many rounds.
	hungRounds = 8
	// One read may take this many while others finish, as on a throttled device.
	stuckRounds = 60
)

// A watchdog lists a worker's reads that are with a device.
type watchdog struct {
	reads    []*Op
	period   time.Duration
	due      time.Duration
	round    int
	progress [tier.Max]int // the round in which each tier last finished a read
}

// A vigil is an op's place with the watchdog.
type vigil struct {
	place int // in reads, plus one
	since int
}

func (d *watchdog) add(op *Op, now time.Duration) {
	if len(d.reads) == 0 && d.due < now {
		d.due = now + d.period
	}
	d.reads = append(d.reads, op)
	op.vigil = vigil{len(d.reads), d.round}
}

func (d *watchdog) remove(op *Op) {
	if op.place > 0 {
		d.progress[op.from.tier] = d.round
		d.unlist(op)
	}
}

func (d *watchdog) unlist(op *Op) {
	last := d.reads[len(d.reads)-1]
	d.reads[op.place-1], last.place = last, op.place
	d.reads, op.place = d.reads[:len(d.reads)-1], 0
}

func (w *Worker) abandonHungReads() {
	d := &w.watchdog
	d.round, d.due = d.round+1, w.now+d.period
	// Backwards, as abandoning one moves the last into its place, and may add another.
	for i := len(d.reads) - 1; i >= 0; i-- {
		op := d.reads[i]
		l := w.cache.levels[op.from.tier]
		if d.round-max(op.since, d.progress[op.from.tier]) > hungRounds {
			l.takeOut(errHung, true)
		}
		if l.health.unreadable.Load() || d.round-op.since > stuckRounds {
			d.unlist(op)
			op.abandonRead(l)
		}
	}
}

// abandonRead leaves the buffer and the pin to the read, which may yet finish.
func (op *Op) abandonRead(l *level) {
	orphan, location := op.read, op.from.location
	orphan.Finish = func() {
		l.log.Unpin(location)
		buffer.Put(orphan.Buf)
	}
	op.read = &tier.Read{Finish: op.readFinished}
	op.recoverFromFailedRead()
}
