package protocol

import (
	"strconv"

	"nhcd/internal/buffer"
	"nhcd/internal/item"
	"nhcd/nhc"
)

// replies keeps a session's output in the order of its requests. A request that
// finishes later leaves a gap, and what follows the gap waits.
type replies struct {
	text     []byte
	gaps     []gap
	gapBytes int  // held by the gaps' ops
	withCAS  bool // how Item formats
}

type gap struct {
	op      *nhc.Op
	at      int // its place in text
	size    int
	withCAS bool
}

func (r *replies) empty() bool { return r.text == nil && len(r.gaps) == 0 }

func (r *replies) full() bool {
	return len(r.text) >= maxOutput || len(r.gaps) >= maxPending || r.gapBytes >= maxPendingBytes
}

func (r *replies) write(text string) { r.text = append(buffer.Grow(r.text, len(text)), text...) }

func (r *replies) writeNumber(n uint64) {
	const maxDigits = 20
	r.text = strconv.AppendUint(buffer.Grow(r.text, maxDigits), n, 10)
}

// Item writes the reply for an item, and returns the place of its value.
func (r *replies) Item(key []byte, meta item.Meta) []byte {
	const framing = len("VALUE  4294967295 4294967295 18446744073709551615\r\n\r\nEND\r\n")
	text := append(buffer.Grow(r.text, framing+len(key)+meta.ValueSize), "VALUE "...)
	text = append(append(text, key...), ' ')
	text = append(strconv.AppendUint(text, uint64(meta.Flags), 10), ' ')
	text = strconv.AppendUint(text, uint64(meta.ValueSize), 10)
	if r.withCAS {
		text = strconv.AppendUint(append(text, ' '), meta.CAS, 10)
	}
	text = append(text, "\r\n"...)
	start, end := len(text), len(text)+meta.ValueSize
	r.text = text[:end]
	r.text = append(r.text, "\r\n"...)
	return r.text[start:end]
}

// await leaves a gap for an op, at a place in the text.
func (r *replies) await(op *nhc.Op, at int) {
	r.gaps = append(r.gaps, gap{op, at, op.Size(), r.withCAS})
	r.gapBytes += op.Size()
}

// take returns the output up to the first gap that is still open, or nil.
func (r *replies) take() []byte {
	if len(r.gaps) == 0 {
		out := r.text
		r.text = nil
		return out
	}
	staged, taken, closed := r.text, 0, 0
	r.text = nil
	for _, g := range r.gaps {
		r.text, taken = buffer.Append(r.text, staged[taken:g.at]), g.at
		if !g.op.Done() {
			break
		}
		r.withCAS = g.withCAS
		g.op.Finish(r)
		r.gapBytes -= g.size
		closed++
	}

	out := r.text
	r.gaps = r.gaps[:copy(r.gaps, r.gaps[closed:])]
	if len(r.gaps) == 0 {
		out, r.text = buffer.Append(out, staged[taken:]), nil
		buffer.Put(staged)
		return out
	}
	if r.text = staged; taken > 0 {
		r.text = staged[:copy(staged, staged[taken:])]
		for i := range r.gaps {
			r.gaps[i].at -= taken
		}
	}
	return out
}
