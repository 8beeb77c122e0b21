package protocol

import (
	"strconv"
	"sync"

	"nhcd/internal/buffer"
	"nhcd/internal/item"
	"nhcd/internal/watch"
	"nhcd/nhc"
)

// A session stops working while it holds this much for its client, so one that
// does not read costs little and cannot keep the loop to itself.
const (
	maxOutput       = 256 << 10
	maxLockedOutput = 2 << 10 // before it has logged in
	maxPending      = 256
	maxPendingBytes = 1 << 20
)

// replies keeps a session's output in the order of its requests. A request that
// finishes later leaves a gap, and what follows the gap waits.
type replies struct {
	text        []byte
	first, last *gap
	gaps        int
	gapBytes    int // held by the gaps and their ops

	outlet      Outlet // or nil
	borrowed    *borrowed
	isTaking    bool // so text has no gap
	sent        int  // through the outlet, and yet to be counted
	latestValue hole

	format *format // of the request that is being answered
	client *nhc.Client
	events *watch.Feed
	conn   int
}

type gap struct {
	op     *nhc.Op
	at     int // its place in text
	size   int
	format format
	next   *gap
}

// gapSize is about the size of a gap. They are pooled, so that an idle session has none.
const gapSize = 160

var gapPool = sync.Pool{New: func() any { return new(gap) }}

func (r *replies) empty() bool { return r.text == nil && r.gaps == 0 }

func (r *replies) full(locked bool) bool {
	return len(r.text) >= maxOutput || locked && len(r.text) >= maxLockedOutput || r.gaps >= maxPending || r.gapBytes >= maxPendingBytes
}

func (r *replies) write(text string) { r.text = append(buffer.Grow(r.text, len(text)), text...) }

func (r *replies) writeNumber(n uint64) {
	const maxDigits = 20
	r.text = strconv.AppendUint(buffer.Grow(r.text, maxDigits), n, 10)
}

// placeValue makes room for a value and what ends it, and returns the value's part.
func (r *replies) placeValue(size int, ending string) []byte {
	start := len(r.text)
	r.latestValue = hole{start, size}
	r.text = buffer.Grow(r.text, size+len(ending))[:start+size]
	r.text = append(r.text, ending...)
	return r.text[start : start+size]
}

// answer writes a reply that carries no item.
func (r *replies) answer(code status, text string) {
	switch f := r.format; {
	case f.dialect == packets:
		if code != statusOK || !f.quiet {
			r.text = append(f.appendHeader(r.text, code, 0, 0, len(text), 0), text...)
		}
	case text != "" && (f.dialect != classic || !f.quiet):
		r.write(text)
	}
}

// Item implements command.Sink.
func (r *replies) Item(key []byte, m item.Meta) []byte {
	if r.events.Wants(watch.Fetchers | watch.Prefixes) {
		r.events.Fetched(key, "found", m.ValueSize, r.conn)
	}
	if r.hasHoles() && r.format.withValue {
		r.growAroundHoles(maxMetaLine + m.ValueSize)
	}
	switch r.format.dialect {
	case classic:
		return r.classicItem(key, m)
	case meta:
		return r.metaItem(key, m)
	case packets:
		return r.packetItem(key, m)
	default:
		r.inspectedItem(key, m)
		return nil
	}
}

// Miss implements command.Sink.
func (r *replies) Miss(key []byte, expired bool) {
	if r.events.Wants(watch.Fetchers | watch.Prefixes) {
		status := "not_found"
		if expired {
			status = "expired"
		}
		r.events.Fetched(key, status, 0, r.conn)
	}
	switch f := r.format; {
	case f.dialect == classic || f.quiet:
	case f.dialect == packets:
		r.packetMiss(key)
	default:
		r.metaLine("EN", key, nil)
	}
}

// await leaves a gap for an op, at a place in the text.
func (r *replies) await(op *nhc.Op, at int) {
	g, _ := gapPool.Get().(*gap)
	*g = gap{op: op, at: at, size: gapSize + op.Size(), format: *r.format}
	if r.gaps == 0 {
		r.first = g
	} else {
		r.last.next = g
	}
	r.last, r.gaps, r.gapBytes = g, r.gaps+1, r.gapBytes+g.size
}

// take returns the output up to the first gap that is still open, or nil.
func (r *replies) take() []byte {
	if r.gaps == 0 {
		out := r.text
		r.text = nil
		return out
	}
	staged, taken := r.text, 0
	r.text, r.isTaking = nil, true
	for g := r.first; g != nil; g = r.first {
		r.text, taken = buffer.Append(r.text, staged[taken:g.at]), g.at
		if !g.op.Done() {
			break
		}
		r.format = &g.format
		g.op.Finish(r)
		r.first, r.gaps, r.gapBytes = g.next, r.gaps-1, r.gapBytes-g.size
		*g = gap{}
		gapPool.Put(g)
	}

	if r.gaps == 0 {
		r.text = buffer.Append(r.text, staged[taken:])
	}
	r.closeHoles()
	out := r.text
	if r.isTaking = false; r.gaps == 0 {
		r.text, r.last = nil, nil
		buffer.Put(staged)
		return out
	}
	if r.text = staged; taken > 0 {
		r.text = staged[:copy(staged, staged[taken:])]
		for g := r.first; g != nil; g = g.next {
			g.at -= taken
		}
	}
	return out
}
