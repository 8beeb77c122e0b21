package promotion

import (
	"sync/atomic"

	"nhcd/internal/arena"
)

// An entry is a tag, which is never zero, above a note.
const (
	ways      = 8
	entrySize = 4
	noteBits  = 20
	noteMask  = 1<<noteBits - 1
)

// A set holds its entries from the most to the least recently used.
type set [ways]atomic.Uint32

// A table keeps a small note for each of the keys that were seen last, and no key or
// value. It takes no lock. A race, or two keys with one tag, gives a key a wrong note,
// which costs one needless or one late copy.
type table struct {
	memory *arena.Arena
	sets   []set
	used   atomic.Uint64 // sets
	peak   atomic.Uint64
}

func newTable(maxBytes int) (*table, error) {
	sets, memory, err := arena.NewSlice[set](max(1, maxBytes/(ways*entrySize)))
	return &table{memory: memory, sets: sets}, err
}

func (t *table) entries() int    { return int(t.used.Load()) * ways }
func (t *table) maxEntries() int { return len(t.sets) * ways }

// resize makes the table forget nearly all that it holds. Calls must not overlap.
func (t *table) resize(entries int) {
	t.used.Store(uint64(min(max(1, entries/ways), len(t.sets))))
	t.peak.Store(max(t.peak.Load(), t.used.Load()))
}

func (t *table) Bytes() int64 { return int64(t.peak.Load()) * ways * entrySize }
func (t *table) Close() error { return t.memory.Close() }

// A place is a key's entry or, if it has none, the one that would make way for it.
type place struct {
	set *set
	way int
	tag uint32
}

// find returns a key's place, and its note or else zero.
func (t *table) find(hash uint64) (place, uint32) {
	s, tag := &t.sets[hash>>32*t.used.Load()>>32], max(1, uint32(hash)>>noteBits)
	for way := range s {
		if entry := s[way].Load(); entry>>noteBits == tag {
			return place{s, way, tag}, entry & noteMask
		}
	}
	return place{s, ways - 1, tag}, 0
}

// put leaves the key's turn to be forgotten as it is.
func (p place) put(note uint32) { p.set[p.way].Store(p.tag<<noteBits | note) }

// putFirst makes the key the last of its set to be forgotten.
func (p place) putFirst(note uint32) {
	for ; p.way > 0; p.way-- {
		p.set[p.way].Store(p.set[p.way-1].Load())
	}
	p.put(note)
}
