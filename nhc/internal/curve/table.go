package curve

import "nhcd/internal/eviction"

// An entry is a key that a miniature holds.
type entry struct {
	rank, place uint32 // the hash
	cost        uint32 // in bytes, or 0 if the entry is free
	expiry      uint32
	life        uint16 // the seconds that it was given, or 0 if those are not known
	history     eviction.History
	// awaitsRefill says that the real cache has missed it. Here, that store would not have come.
	awaitsRefill bool
}

const entrySize = 20

func (e *entry) hash() uint64 { return uint64(e.rank)<<32 | uint64(e.place) }

// A table is probed linearly, and is never full.
type table struct {
	entries []entry
	count   int
	bytes   int64
}

func (t *table) isCrowded() bool { return t.count >= len(t.entries)*4/5 }

func (t *table) home(place uint32) int { return int(uint64(place) * uint64(len(t.entries)) >> 32) }

func (t *table) next(i int) int {
	if i++; i == len(t.entries) {
		return 0
	}
	return i
}

func (t *table) distance(from, to int) int {
	if to < from {
		to += len(t.entries)
	}
	return to - from
}

// find returns where a key is, or else where it belongs.
func (t *table) find(hash uint64) (i int, ok bool) {
	for i = t.home(uint32(hash)); t.entries[i].cost != 0; i = t.next(i) {
		if t.entries[i].hash() == hash {
			return i, true
		}
	}
	return i, false
}

func (t *table) add(e entry) {
	i, _ := t.find(e.hash())
	t.entries[i], t.count, t.bytes = e, t.count+1, t.bytes+int64(e.cost)
}

// remove closes the gap with later entries, of which one may come to be at i.
func (t *table) remove(i int) {
	t.count, t.bytes = t.count-1, t.bytes-int64(t.entries[i].cost)
	for j := t.next(i); t.entries[j].cost != 0; j = t.next(j) {
		if t.distance(t.home(t.entries[j].place), j) >= t.distance(i, j) {
			t.entries[i], i = t.entries[j], j
		}
	}
	t.entries[i] = entry{}
}

func (t *table) removeAll(doomed func(*entry) bool) {
	for i := range t.entries {
		for t.entries[i].cost != 0 && doomed(&t.entries[i]) {
			t.remove(i)
		}
	}
}
