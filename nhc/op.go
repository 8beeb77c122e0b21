package nhc

import (
	"nhcd/internal/buffer"
	"nhcd/internal/command"
	"nhcd/internal/tier"
	"nhcd/nhc/internal/catalog"
	"nhcd/nhc/internal/store"
)

// An Op is the part of a command that finishes later: a read from a device, or a
// write whose reply must wait for one.
type Op struct {
	client  *Client
	purpose purpose
	done    bool
	writes  int // that the reply waits for
	// These are made once, so that an op allocates nothing.
	onRead, onPassed func()

	// For reads.
	catalog.Snapshot
	key   []byte
	route route
	drive *store.Drive // of the latest read below DRAM
	found presence     // why record is nil
	read  *tier.Read
	// noValue says that the head would do, and onlyHead that no more is read.
	noValue, onlyHead bool
	// passed has a bit for each tier whose copy is out of reach, and stays.
	passed uint8
	watchEntry
	timing
	fetched  bool   // the item had been read before
	accessed uint32 // and when, if it has a copy in DRAM
}

type purpose uint8

const (
	forGet   purpose = iota // reads an item for the client
	forFetch                // reads an item for a command that changes it
	forWrite                // holds back a reply
)

// maxSpareOps bounds what a burst leaves behind in a worker.
const maxSpareOps = 1024

func (cl *Client) newOp(p purpose) *Op {
	w := cl.worker
	var op *Op
	if n := len(w.spare); n > 0 {
		op, w.spare = w.spare[n-1], w.spare[:n-1]
	} else {
		op = new(Op)
		op.read, op.onRead = &tier.Read{Finish: op.readFinished}, op.readIsOver
		op.onPassed = func() { w.post(op) }
	}
	op.client, op.purpose = cl, p
	return op
}

// Done reports whether Finish may be called.
func (op *Op) Done() bool { return op.done }

// opSize is about what an Op takes beside its key and its record: itself, its read, and its
// share of a batch.
const opSize = 768

// Size returns about how much memory the op holds.
func (op *Op) Size() int { return opSize + cap(op.key) + cap(op.read.Buf) }

// Finish tells sink the outcome of a get, and ends the op.
func (op *Op) Finish(sink command.Sink) {
	switch {
	case op.purpose != forGet:
	case op.Record == nil:
		sink.Miss(op.key, op.found == expired)
	default:
		meta := describe(op.Record, op.fetched)
		if op.route.top == 0 {
			meta.Accessed = op.accessed
		}
		if room := sink.Item(op.key, meta); len(room) > 0 {
			op.give(sink, room)
		}
	}
	op.dropRecord()
	w := op.client.worker
	*op = Op{key: op.key[:0], read: op.read, onRead: op.onRead, onPassed: op.onPassed}
	if len(w.spare) < maxSpareOps {
		w.spare = append(w.spare, op)
	}
}

func (op *Op) dropRecord() {
	buffer.Put(op.read.Buf)
	op.read.Buf, op.Record = nil, nil
}

func (op *Op) readIsOver() {
	if op.purpose == forGet {
		op.client.reading--
		op.client.worker.concludeGet(op)
	}
	op.completeUnlessWriting()
}

func (op *Op) writeIsOver() {
	op.writes--
	op.completeUnlessWriting()
}

func (op *Op) completeUnlessWriting() {
	if op.writes == 0 {
		op.done = true
		op.client.resume()
	}
}
