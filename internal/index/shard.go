package index

import (
	"math/bits"
	"sync"
	"sync/atomic"

	"nhcd/internal/eviction"
	"nhcd/internal/tier"
)

// A Shard is one table of the index. Its methods need its lock, which
// Index.Lock takes.
type Shard struct {
	// What a lookup needs is on the first cache line, and what a change counts on the second.
	mu     sync.Mutex
	epoch  uint32
	number uint32
	index  *Index
	// Numbers is a range that the index's owner may draw from under the lock.
	Numbers struct{ Last, End uint64 }
	buried  int64 // tombstones
	// See sweep.go.
	generation, oldGenerations uint8
	sweptRows                  uint32
	// See watch.go.
	version   atomic.Uint32
	isWatched bool

	counts counts
	_      [24]byte
}

type counts struct {
	items, slots  int32
	copies, clean [tier.Max]int32
}

// add counts, or with sign -1 uncounts, an item with copies in the given tiers.
func (c *counts) add(tiers uint8, sign int32) {
	if tiers != 0 {
		c.items += sign
	}
	for rest := tiers; rest != 0; rest &= rest - 1 {
		t := bits.TrailingZeros8(rest)
		c.slots += sign
		c.copies[t] += sign
		c.clean[t] += sign * int32(tiers>>(t+1)&1)
	}
}

// An Entry is the copies of one key. It is valid until its shard is unlocked,
// or changed through another Entry.
type Entry struct {
	fingerprint uint64
	tiers       uint8 // bit t is set if tier t has a copy
	fetched     uint8 // fetchedBit or 0
	slots       [tier.Max]slot
	locations   [tier.Max]uint64
	amendment   slot // or zero
}

// Empty reports whether no tier has a copy.
func (e *Entry) Empty() bool { return e.tiers == 0 }

// Has reports whether tier t has a copy.
func (e *Entry) Has(t int) bool { return e.tiers>>t&1 != 0 }

// Only reports whether tier t has the only copy.
func (e *Entry) Only(t int) bool { return e.tiers == 1<<t }

// At reports whether tier t has a copy, at location.
func (e *Entry) At(t int, location uint64) bool { return e.Has(t) && e.locations[t] == location }

// OnlyLower reports whether tier t has the only copy below the first tier.
func (e *Entry) OnlyLower(t int) bool { return e.tiers&^1 == 1<<t }

// Top returns the fastest tier with a copy.
func (e *Entry) Top() int { return bits.TrailingZeros8(e.tiers) }

// Bottom returns the slowest tier with a copy.
func (e *Entry) Bottom() int { return bits.Len8(e.tiers) - 1 }

// Location returns where the copy in tier t is.
func (e *Entry) Location(t int) uint64 { return e.locations[t] }

// Hot reports whether MarkHot was called since the copy in tier t was put.
func (e *Entry) Hot(t int) bool { return e.slots[t].state()&hotBit != 0 }

// MarkHot notes that the copy in tier t has a reason to stay there.
func (e *Entry) MarkHot(t int) {
	if !e.Hot(t) {
		e.slots[t].setState(e.slots[t].state() | hotBit)
	}
}

// Rewritten reports whether the item is in the first tier, and SetRewritten has marked it.
// That tier keeps its own count of reads, which leaves its slot's hot bit free for this.
func (e *Entry) Rewritten() bool { return e.Has(0) && e.Hot(0) }

// SetRewritten marks or unmarks the copy in the first tier.
func (e *Entry) SetRewritten(rewritten bool) {
	if rewritten != e.Hot(0) {
		e.slots[0].setState(e.slots[0].state() ^ hotBit)
	}
}

// Fetched reports whether the item has been read since it was stored.
func (e *Entry) Fetched() bool { return e.fetched != 0 }

// SetFetched changes what Fetched reports, also for copies that are put later.
func (e *Entry) SetFetched(fetched bool) {
	if fetched == e.Fetched() {
		return
	}
	e.fetched ^= fetchedBit
	for rest := e.tiers; rest != 0; rest &= rest - 1 {
		at := e.slots[bits.TrailingZeros8(rest)]
		at.setState(at.state() ^ fetchedBit)
	}
}

// Note returns what SetNote has given the copy in tier t since it was put, or 0.
func (s *Shard) Note(e *Entry, t int) eviction.Note {
	return eviction.Note(e.slots[t].word()>>s.index.locationBits) & (1<<eviction.NoteBits - 1)
}

// SetNote also undoes MarkHot, for a copy in a lower tier.
func (s *Shard) SetNote(e *Entry, t int, note eviction.Note) {
	c := s.contentFor(e, t, e.locations[t])
	c.word |= uint64(note) << s.index.locationBits
	e.slots[t].store(c)
}

// Unlock unlocks the shard.
func (s *Shard) Unlock() {
	if s.isWatched {
		s.isWatched = false
		s.version.Add(1)
	}
	s.mu.Unlock()
}

// Owns reports whether a hash belongs in the shard.
func (s *Shard) Owns(hash uint64) bool { return hash>>s.index.shardShift == uint64(s.number) }

// Find fills e with the copies of the key that has this hash.
func (s *Shard) Find(hash uint64, e *Entry) {
	ix := s.index
	e.fingerprint, e.tiers, e.fetched, e.amendment = hash&ix.fingerprintMask, 0, 0, slot{}
	first, second := s.homes(e.fingerprint)
	matches := first.match(uint16(hash)) | second.match(uint16(hash))<<8
	for buckets := [2]*bucket{first, second}; matches != 0; matches &= matches - 1 {
		n := bits.TrailingZeros(matches)
		at := slot{buckets[n>>3&1], n & 7}
		switch {
		case !at.used() || ix.fingerprintOf(at) != e.fingerprint:
		case ix.isAmendment(at.load()):
			e.amendment = at
		default:
			t := at.tier()
			e.tiers, e.fetched = e.tiers|1<<t, at.state()&fetchedBit
			e.slots[t], e.locations[t] = at, ix.locationOf(at)
		}
	}
}

// Put records a copy in tier t, and releases the one that it replaces there.
func (s *Shard) Put(e *Entry, t int, location uint64) {
	if e.Has(t) {
		s.index.hooks.Release(t, e.locations[t])
		e.slots[t].store(s.contentFor(e, t, location))
		e.locations[t] = location
		return
	}
	at := s.makeVacancy(e.fingerprint)
	at.store(s.contentFor(e, t, location))
	if e.Empty() {
		e.tiers, e.slots[t], e.locations[t] = 1<<t, at, location
	} else {
		s.Find(e.fingerprint, e) // making room may have moved the other copies
	}
	s.counts.add(e.tiers&^(1<<t), -1)
	s.counts.add(e.tiers, +1)
}

// Replace is Remove for tier from, and Put for tier to. It spares the search for a slot.
func (s *Shard) Replace(e *Entry, from, to int, location uint64) {
	if e.Has(to) {
		if from != to {
			s.Remove(e, from)
		}
		s.Put(e, to, location)
		return
	}
	s.index.hooks.Release(from, e.locations[from])
	s.counts.add(e.tiers, -1)
	e.tiers, e.slots[to], e.locations[to] = e.tiers^(1<<from|1<<to), e.slots[from], location
	e.slots[to].store(s.contentFor(e, to, location))
	s.counts.add(e.tiers, +1)
}

// Move changes the location of the copy in tier t, and releases nothing.
func (s *Shard) Move(e *Entry, t int, location uint64) {
	moved := s.contentFor(e, t, location)
	moved.state = e.slots[t].state()
	e.slots[t].store(moved)
	e.locations[t] = location
}

// Remove releases the copy in tier t.
func (s *Shard) Remove(e *Entry, t int) { s.remove(e, 1<<t) }

// RemoveBelow releases the copies in the tiers below t.
func (s *Shard) RemoveBelow(e *Entry, t int) { s.remove(e, ^uint8(0)<<(t+1)) }

// RemoveAll releases every copy.
func (s *Shard) RemoveAll(e *Entry) { s.remove(e, e.tiers) }

func (s *Shard) remove(e *Entry, tiers uint8) {
	if tiers &= e.tiers; tiers == 0 {
		return
	}
	s.counts.add(e.tiers, -1)
	e.tiers &^= tiers
	s.counts.add(e.tiers, +1)
	for ; tiers != 0; tiers &= tiers - 1 {
		t := bits.TrailingZeros8(tiers)
		e.slots[t].store(content{})
		s.index.hooks.Release(t, e.locations[t])
	}
	if e.tiers&^1 == 0 {
		s.DropAmendment(e)
	}
}

func (s *Shard) contentFor(e *Entry, t int, location uint64) content {
	return content{
		word:  e.fingerprint>>tagBits<<s.index.fingerprintAt | location,
		tag:   uint16(e.fingerprint),
		state: usedBit | e.fetched | uint8(t),
	}
}

// rows returns how many blocks the shard has.
func (s *Shard) rows() int { return int(s.index.shardRows[s.number].Load()) }

func (s *Shard) homes(fingerprint uint64) (first, second *bucket) {
	if first, second = s.index.homes(uint64(s.number), fingerprint); s.oldGenerations > 0 {
		s.sweep(first)
		s.sweep(second)
	}
	return first, second
}

func (s *Shard) bucket(n uint64) *bucket { return s.index.bucket(uint64(s.number), n) }

// slots iterates over the used slots.
func (s *Shard) slots(yield func(slot) bool) {
	s.sweepRows(s.rows())
	for n := range uint64(s.rows()) * bucketsPerBlock {
		b := s.bucket(n)
		for i := range slotsPerBucket {
			if at := (slot{b, i}); at.used() && !yield(at) {
				return
			}
		}
	}
}
