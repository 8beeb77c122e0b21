package memtier

import (
	"bytes"
	"fmt"
	"maps"
	"math/rand/v2"
	"sync"
	"testing"

	"github.com/cespare/xxhash/v2"

	"nhcd/internal/item"
	"nhcd/internal/testenv"
	"nhcd/internal/tier"
)

// An owner does for a handle what package nhc does, with maps for the index.
type owner struct {
	*Tier
	t       *testing.T
	shards  *[64]shard
	evicted int
}

type shard struct {
	sync.Mutex
	items map[uint64]*stored
}

type stored struct {
	location uint64
	value    []byte
}

var noise = func() []byte {
	b := make([]byte, 8<<20)
	_, _ = rand.NewChaCha8([32]byte{}).Read(b)
	return b
}()

func newOwner(t *testing.T, size int64) *owner {
	dram, err := New(size, xxhash.Sum64)
	testenv.Must(t, err)
	return ownerOf(t, dram).checkedAtEnd()
}

func ownerOf(t *testing.T, dram *Tier) *owner {
	o := &owner{Tier: dram, t: t, shards: new([64]shard)}
	for i := range o.shards {
		o.shards[i].items = map[uint64]*stored{}
	}
	return o
}

func (o *owner) checkedAtEnd() *owner {
	o.t.Cleanup(func() {
		o.check()
		testenv.Must(o.t, o.Close())
	})
	return o
}

// split returns n owners of one index, though the tier is too small for that.
func (o *owner) split(n int) (owners []*owner) {
	o.partitionPages = 32
	for _, handle := range o.Split(n) {
		owners = append(owners, &owner{Tier: handle, t: o.t, shards: o.shards})
	}
	return owners
}

func (o *owner) keyOf(n int) ([]byte, uint64) {
	key := fmt.Appendf(nil, "key%d", n)
	return key, o.hash(key)
}

func (o *owner) shard(hash uint64) *shard { return &o.shards[hash>>58] }

func (o *owner) lock(hash uint64) *shard {
	s := o.shard(hash)
	s.Lock()
	return s
}

// items is for when nothing else is going on.
func (o *owner) items() map[uint64]*stored {
	all := map[uint64]*stored{}
	for i := range o.shards {
		maps.Copy(all, o.shards[i].items)
	}
	return all
}

func (o *owner) set(n, size int, expiry uint32) {
	key, hash := o.keyOf(n)
	for !o.trySet(key, hash, noise[n%1000:][:size], expiry) {
		o.makeRoom()
	}
}

func (o *owner) trySet(key []byte, hash uint64, value []byte, expiry uint32) bool {
	s, meta := o.lock(hash), item.Meta{ValueSize: len(value), Expiry: expiry}
	defer s.Unlock()
	if old := s.items[hash]; old != nil && o.Overwrite(old.location, key, meta, value) {
		old.value = value
		return true
	}
	o.free(s, hash)
	location, ok := o.Store(hash, key, meta, value, tier.Written)
	if ok {
		s.items[hash] = &stored{location, value}
	}
	return ok
}

func (o *owner) get(n int) bool {
	_, hash := o.keyOf(n)
	s := o.lock(hash)
	defer s.Unlock()
	found := s.items[hash]
	if found != nil {
		o.Touch(found.location)
	}
	return found != nil
}

func (o *owner) remove(hash uint64) {
	s := o.lock(hash)
	defer s.Unlock()
	o.free(s, hash)
}

func (o *owner) free(s *shard, hash uint64) {
	if old := s.items[hash]; old != nil {
		o.Free(old.location)
		delete(s.items, hash)
	}
}

func (s *shard) has(c Chunk) bool {
	return s.items[c.Hash] != nil && s.items[c.Hash].location == c.Location
}

func (o *owner) makeRoom() {
	if chunks := o.Vacate(nil); len(chunks) > 0 {
		if !o.move(chunks) {
			o.Reopen(chunks[0])
		}
		return
	}
	victims, more := o.Victims(make([]Chunk, 0, 8))
	if !more && o.Room() == 0 {
		panic("an empty tier has no room")
	}
	for _, victim := range victims {
		s := o.lock(victim.Hash)
		if s.has(victim) {
			o.free(s, victim.Hash)
			o.evicted++
		}
		s.Unlock()
	}
}

func (o *owner) move(chunks []Chunk) bool {
	for _, c := range chunks {
		s := o.lock(c.Hash)
		location, ok := o.Move(c, s.has(c))
		if ok && s.has(c) {
			s.items[c.Hash].location = location
		}
		if s.Unlock(); !ok {
			return false
		}
	}
	return true
}

func (o *owner) clearYielded() {
	for chunks := o.Trespassers(nil); len(chunks) > 0; chunks = o.Trespassers(nil) {
		if !o.move(chunks) {
			o.makeRoom()
		}
	}
}

// check compares every value, and the tier's accounts.
func (o *owner) check() {
	var want counts
	for hash, s := range o.items() {
		value := make([]byte, o.Head(s.location).Meta().ValueSize)
		if o.CopyTail(value, s.location); !bytes.Equal(value, s.value) || o.hash(o.Head(s.location).Key()) != hash {
			o.t.Fatalf("%q is damaged", o.Head(s.location).Key())
		}
		c := o.chunk(s.location)
		if c.kind() == kindHead && !bytes.Equal(bytes.Join(o.AppendValue(nil, s.location, c.record().HeadSize(), len(value)), nil), value) {
			o.t.Fatalf("the parts of %q are not its value", c.record().Key())
		}
		want.items++
		want.usedBytes += o.footprint(c)
		want.bytes[c.queue()] += o.footprint(c)
	}
	got := o.collect()
	if got != want {
		o.t.Fatalf("the totals are %+v, but the items make %+v", got, want)
	}
	o.checkPages()
	o.checkLists()
}

func (o *owner) checkPages() {
	var inUse, free int
	for n := range o.pool.touched.Load() {
		page := &o.pages[n]
		var queued [queues]uint16
		occupants := o.occupants(nil, n)
		for _, occupant := range occupants {
			if c := o.chunk(occupant.Location); c.startsItem() {
				queued[c.queue()]++
			}
		}
		isFree, isYielded := page.owner.Load() == inPool, n >= o.pool.limit.Load()
		if len(occupants) != int(page.used) || queued != page.queued || isFree != (page.used == 0) || page.closed && !isYielded || page.adopting {
			o.t.Fatalf("page %d has %d chunks, with %v in the queues, but says %+v", n, len(occupants), queued, page)
		}
		if !isFree {
			inUse++
		} else if !isYielded {
			free++
		}
	}
	if inUse != int(o.pool.inUse.Load()) || free != o.pool.free.length {
		o.t.Fatalf("%d pages are in use and %d free, but the pool says %d and %d", inUse, free, o.pool.inUse.Load(), o.pool.free.length)
	}
}

func (o *owner) checkLists() {
	for _, p := range o.partitions {
		spare := 0
		for i, c := range p.classes {
			free := 0
			for n := c.open.head; n != noPage; n = o.pages[n].next {
				if free += c.perPage - int(o.pages[n].used); !p.owns(n) || int(o.pages[n].class) != i {
					o.t.Fatalf("page %d is on the wrong list", n)
				}
			}
			if spare += c.spare(); free != c.free {
				o.t.Fatalf("a class has %d free chunks, but says %d", free, c.free)
			}
		}
		if spare != int(p.spare.Load()) || len(p.reserved) > 0 {
			o.t.Fatalf("a partition has %d spare pages and %d reserved, but says %d spare", spare, len(p.reserved), p.spare.Load())
		}
	}
}
