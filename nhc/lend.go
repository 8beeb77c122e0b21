package nhc

import (
	"nhcd/internal/buffer"
	"nhcd/internal/command"
	"nhcd/nhc/internal/catalog"
)

// loans are the large values that a worker has lent in place of copying them. All are to one borrower.
type loans struct {
	to   command.Borrower
	list []loan
}

// A loan is of a value in DRAM, or in the buffer that it was read into.
type loan struct {
	hash, location      uint64
	headSize, valueSize int

	buffer, value []byte
}

// borrowerOf returns the sink if it would borrow a value of some size, or nil.
func borrowerOf(sink command.Sink, size int) command.Borrower {
	if size >= catalog.LeastLoan {
		if b, ok := sink.(command.Borrower); ok && b.MayBorrow() {
			return b
		}
	}
	return nil
}

func (l *loans) add(to command.Borrower, lent loan) {
	l.to, l.list = to, append(l.list, lent)
	to.Borrow()
}

// giveFromDRAM sees to the value that a sink has made room for. The item's shard is locked.
func (w *Worker) giveFromDRAM(sink command.Sink, room []byte, hash, location uint64) {
	if b := borrowerOf(sink, len(room)); b != nil && w.catalog.Lend(hash) {
		w.loans.add(b, loan{hash: hash, location: location, headSize: w.catalog.DRAM.Head(location).HeadSize(), valueSize: len(room)})
		w.catalog.DRAM.PrefetchChain(location)
	} else {
		w.catalog.DRAM.CopyTail(room, location)
	}
}

// give is the same for the value that an op has read.
func (op *Op) give(sink command.Sink, room []byte) {
	if b := borrowerOf(sink, len(room)); b != nil {
		op.client.worker.loans.add(b, loan{buffer: op.read.Buf, value: op.Record.Value()})
		op.read.Buf = nil
	} else {
		copy(room, op.Record.Value())
	}
}

// AppendLoan appends the parts of the n-th value that the client's sink has borrowed. They stay as they are
// until EndLoans.
func (cl *Client) AppendLoan(parts [][]byte, n int) [][]byte {
	lent := &cl.worker.loans.list[n]
	if lent.value != nil {
		return append(parts, lent.value)
	}
	return cl.worker.catalog.DRAM.AppendValue(parts, lent.location, lent.headSize, lent.valueSize)
}

// EndLoans takes them back.
func (cl *Client) EndLoans() {
	l := &cl.worker.loans
	for _, lent := range l.list {
		if lent.value == nil {
			cl.worker.catalog.EndLoan(lent.hash)
		}
		buffer.Put(lent.buffer)
	}
	clear(l.list)
	l.to, l.list = nil, l.list[:0]
}

// makeRoom first ends the worker's loans, or it might wait for those.
func (w *Worker) makeRoom() bool {
	if w.loans.to != nil {
		w.loans.to.CopyLoans()
	}
	return w.evictor.MakeRoom()
}
