package nhc

import (
	"time"

	"nhcd/internal/buffer"
	"nhcd/internal/tier"
	"nhcd/nhc/internal/store"
)

// The watchdog counts its own rounds and not the time, so that a process which was
// suspended does not blame its devices. At the usual patience a round is 250 ms.
const (
	roundsPerPatience = 12
	// A drive is silent if it has finished none of a worker's reads in this many rounds.
	silentRounds = 8
	// One read may take this many while others finish, as on a throttled device.
	stuckRounds = 60
	// maxAbandoned bounds the memory of the reads that a worker has left with one device.
	maxAbandoned = 4 << 20
)

// A watchdog lists a worker's reads that are with a device, and gives up on those that take
// too long. Their items stay where they are.
type watchdog struct {
	reads  []*Op
	period time.Duration
	due    time.Duration
	round  int
	drives []driveWatch // by ordinal
}

type driveWatch struct {
	progress  int // the round in which it last finished a read
	silent    bool
	abandoned int // bytes
}

// A watchEntry is an op's place with the watchdog.
type watchEntry struct {
	place int // in reads, plus one
	since int
}

func (d *watchdog) add(op *Op, now time.Duration) {
	if len(d.reads) == 0 && d.due < now {
		d.due = now + d.period
	}
	d.reads = append(d.reads, op)
	op.watchEntry = watchEntry{len(d.reads), d.round}
}

func (d *watchdog) remove(op *Op) {
	if op.place > 0 {
		d.drives[op.drive.Ordinal].progress = d.round
		d.unlist(op)
	}
}

func (d *watchdog) unlist(op *Op) {
	last := d.reads[len(d.reads)-1]
	d.reads[op.place-1], last.place = last, op.place
	d.reads, op.place = d.reads[:len(d.reads)-1], 0
}

// avoids reports whether the worker should send no read to a drive for now.
func (w *Worker) avoids(drive *store.Drive) bool {
	state := &w.watchdog.drives[drive.Ordinal]
	state.silent = state.silent && drive.IsSlow()
	return state.silent || state.abandoned > maxAbandoned
}

func (w *Worker) abandonSlowReads() {
	d := &w.watchdog
	d.round, d.due = d.round+1, w.now+d.period
	for _, op := range d.reads {
		if state := &d.drives[op.drive.Ordinal]; d.round-max(op.since, state.progress) > silentRounds {
			state.silent = true
			op.drive.NoteSilence()
		}
	}
	// Backwards, as abandoning one moves the last into its place, and may add another.
	for i := len(d.reads) - 1; i >= 0; i-- {
		if op := d.reads[i]; d.drives[op.drive.Ordinal].silent || d.round-op.since > stuckRounds {
			d.unlist(op)
			op.abandonRead()
		}
	}
}

// abandonRead leaves the buffer and the pin to the read, which may yet finish.
func (op *Op) abandonRead() {
	d, l := &op.client.worker.watchdog, op.drive
	orphan, location, state := op.read, op.From.Location, &d.drives[op.drive.Ordinal]
	size := op.Size()
	state.abandoned += size
	orphan.Finish = func() {
		state.abandoned, state.progress = state.abandoned-size, d.round
		l.NoteAnswer()
		l.Log.Unpin(location)
		buffer.Put(orphan.Buf)
	}
	op.read = &tier.Read{Finish: op.readFinished}
	op.passOver()
}
