package memtier

import (
	"bytes"
	"iter"

	"nhcd/internal/arena"
	"nhcd/internal/eviction"
	"nhcd/internal/item"
	"nhcd/internal/tier"
)

// Store copies an item into the tier, or returns false if that needs a Vacate
// or an eviction first.
func (t *Tier) Store(hash uint64, key []byte, meta item.Meta, value []byte, arrival tier.Arrival) (location uint64, ok bool) {
	return t.StoreAs(eviction.Written, hash, key, meta, value, arrival)
}

// StoreAs is Store for an item that is Kept or Promoted, and has a class already.
func (t *Tier) StoreAs(class eviction.Class, hash uint64, key []byte, meta item.Meta, value []byte, arrival tier.Arrival) (location uint64, ok bool) {
	p := t.home.Load()
	p.lock()
	location, valueAt, ok := p.place(hash, key, meta)
	if !ok {
		p.mu.Unlock()
		return 0, false
	}
	p.admit(location, hash, meta, arrival, class)
	p.unlock()

	for part := range t.parts(location, valueAt, len(value)) {
		value = value[copy(part, value):]
	}
	return location, true
}

// Draft is the first half of StoreAs, and leaves the value for the caller to write. Eviction learns nothing of a draft.
func (t *Tier) Draft(hash uint64, key []byte, meta item.Meta) (location uint64, ok bool) {
	p := t.home.Load()
	p.lock()
	defer p.unlock()
	if location, _, ok = p.place(hash, key, meta); ok {
		*p.history(location) = 0
		p.count(location, +1)
	}
	return location, ok
}

// AdmitDraft is the second half. The flags and the size must be those of the draft.
func (t *Tier) AdmitDraft(class eviction.Class, location, hash uint64, meta item.Meta, arrival tier.Arrival) {
	p := t.lockOwner(t.pageNumber(location))
	defer p.unlock()
	p.count(location, -1)
	t.Amend(location, meta)
	p.admit(location, hash, meta, arrival, class)
}

// place allocates an item and writes its head, which the hands read under the partition's lock alone.
func (p *partition) place(hash uint64, key []byte, meta item.Meta) (location uint64, valueAt int, ok bool) {
	l := p.layoutFor(item.Size(key, meta))
	if !p.reserve(l) {
		return 0, 0, false
	}
	location = p.allocate(l.class)
	c := p.chunk(location)
	c[stateAt] = kindWhole
	if l.isChain() {
		c[stateAt] = kindHead
		p.allocatePieces(location, hash, l)
	}
	return location, item.PutHead(c.record(), key, meta), true
}

func (p *partition) allocatePieces(last, hash uint64, l layout) {
	head, count := p.chunk(last), 0
	head.setEnd(endOfChain, l.listed())
	for i, n := range l.pieces {
		for range n {
			location := p.allocate(p.pieceClass(i))
			piece := p.chunk(location)
			piece.setPrevious(last)
			piece.setPieceHash(hash)
			piece.setEnd(endOfChain, 0)
			p.chunk(last).setNext(location)
			head.list().set(count, location)
			last, count = location, count+1
		}
	}
}

// Overwrite replaces an item with a new version of the same key, if that fits
// the same chunk. It takes no lock, unless the item was a copy.
func (t *Tier) Overwrite(location uint64, key []byte, meta item.Meta, value []byte) bool {
	return t.Replace(location, t.hash(key), key, meta, value)
}

// Replace is Overwrite for one who knows the key's hash.
func (t *Tier) Replace(location, hash uint64, key []byte, meta item.Meta, value []byte) bool {
	c, size := t.chunk(location), item.Size(key, meta)
	if c.kind() != kindWhole || t.layoutFor(size) != (layout{class: t.pageOf(location).class}) {
		return false
	}
	record := c.record()
	copy(record[item.PutHead(record, key, meta):], value)
	t.noteExpiry(location, meta.Expiry)
	*t.history(location) = t.policy.Replaced(t.Class(location), eviction.Item{Hash: hash, Size: size, Expiry: meta.Expiry})
	t.Own(location)
	return true
}

// Amend changes an item's metadata in place. The flags and the value stay.
func (t *Tier) Amend(location uint64, meta item.Meta) {
	head := t.Head(location)
	item.PutHead(head, head.Key(), meta)
	t.noteExpiry(location, meta.Expiry)
}

// Free removes an item.
func (t *Tier) Free(location uint64) {
	if c := t.chunk(location); c.kind() == kindHead {
		t.prefetchEnds(c.list())
	}
	p := t.lockOwner(t.pageNumber(location))
	p.count(location, -1)
	for {
		next := t.chunk(location).next()
		if p.release(location); next == endOfChain {
			break
		}
		if location = next; !p.owns(t.pageNumber(location)) {
			p.unlock()
			p = t.lockOwner(t.pageNumber(location))
		}
	}
	p.unlock()
}

func (t *Tier) prefetchEnds(pieces list) {
	for i := range pieces.len() {
		c := t.chunk(pieces.at(i))
		arena.Prefetch(&c[0])
		arena.Prefetch(&c[len(c)-1])
	}
}

// Head returns an item's record, which is valid up to where the value starts.
func (t *Tier) Head(location uint64) item.Record {
	return t.memory[location*chunkAlignment+recordAt:]
}

// Prefetch starts loading the first cache lines of an item. Any location is
// safe.
func (t *Tier) Prefetch(location uint64) {
	if at := location * chunkAlignment; at+192 < uint64(len(t.memory)) {
		arena.PrefetchBytes(t.memory[at : at+192])
	}
}

// CopyTail fills dst with the end of an item's record: its value, all of it, or nothing.
func (t *Tier) CopyTail(dst []byte, location uint64) {
	head := t.Head(location)
	from := head.Size() - len(dst)
	if t.memory[location*chunkAlignment]&kindMask == kindWhole {
		copy(dst, head[from:])
		return
	}
	for part := range t.parts(location, from, len(dst)) {
		dst = dst[copy(dst, part):]
	}
}

// AppendValue appends the parts of a chained item's value, which are the tier's own memory. It does not read
// the record, so it needs no lock if the item is neither freed nor moved.
func (t *Tier) AppendValue(parts [][]byte, location uint64, headSize, valueSize int) [][]byte {
	c := t.chunk(location)
	listed, part, left := c.list(), c.payload()[headSize:], valueSize
	for i := 0; len(part) < left; i++ {
		if parts, left = append(parts, part), left-len(part); i < listed.len() {
			c = t.chunk(listed.at(i))
		} else {
			c = t.chunk(c.link())
		}
		part = c[payloadAt : len(c)-linkSize]
	}
	return append(parts, part[:left])
}

// PrefetchChain starts loading what AppendValue reads.
func (t *Tier) PrefetchChain(location uint64) {
	c := t.chunk(location)
	arena.PrefetchBytes(c[len(c)-128:])
	arena.Prefetch(&c[len(c)-1])
}

// Equal reports whether an item's record is the given one, whenever it was accessed.
func (t *Tier) Equal(location uint64, record item.Record) bool {
	if head := t.Head(location); head.Size() != len(record) || !head.SameHeader(record) {
		return false
	}
	record = record[item.HeaderSize:]
	for part := range t.parts(location, item.HeaderSize, len(record)) {
		if !bytes.HasPrefix(record, part) {
			return false
		}
		record = record[len(part):]
	}
	return true
}

// parts iterates over size bytes of an item's record, from an offset within its
// first chunk.
func (t *Tier) parts(location uint64, offset, size int) iter.Seq[[]byte] {
	return func(yield func([]byte) bool) {
		for c := t.chunk(location); size > 0; offset = 0 {
			part := c.payload()[offset:]
			part = part[:min(size, len(part))]
			// Pieces lie anywhere, so the processor cannot guess the next.
			if size -= len(part); size > 0 {
				c = t.chunk(c.next())
				arena.PrefetchBytes(c[:t.pieceSizes[smallPiece]])
			}
			if !yield(part) {
				return
			}
		}
	}
}
