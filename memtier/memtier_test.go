package memtier

import (
	"bytes"
	"fmt"
	"math/rand/v2"
	"testing"

	"github.com/cespare/xxhash/v2"

	"nhcd/internal/item"
	"nhcd/internal/testenv"
	"nhcd/internal/tier"
)

// An owner does for a tier what package nhc does, with a map for the index.
type owner struct {
	*Tier
	t     *testing.T
	items map[uint64]*stored
}

type stored struct {
	location uint64
	value    []byte
}

var noise = func() []byte {
	b := make([]byte, 1<<20)
	_, _ = rand.NewChaCha8([32]byte{}).Read(b)
	return b
}()

func newOwner(t *testing.T, size int64) *owner {
	dram, err := New(size, xxhash.Sum64)
	testenv.Must(t, err)
	o := &owner{dram, t, map[uint64]*stored{}}
	t.Cleanup(func() {
		o.check()
		testenv.Must(t, dram.Close())
	})
	return o
}

func keyOf(n int) ([]byte, uint64) {
	key := fmt.Appendf(nil, "key%d", n)
	return key, xxhash.Sum64(key)
}

func (o *owner) set(n, size int, expiry uint32) {
	key, hash := keyOf(n)
	meta, value := item.Meta{ValueSize: size, Expiry: expiry}, noise[n%1000:][:size]
	if old := o.items[hash]; old != nil && o.Overwrite(old.location, key, meta, value) {
		old.value = value
		return
	}
	o.remove(hash)
	for {
		if location, ok := o.Store(hash, key, meta, value, tier.Written); ok {
			o.items[hash] = &stored{location, value}
			return
		}
		o.makeRoom()
	}
}

func (o *owner) get(n int) bool {
	_, hash := keyOf(n)
	found := o.items[hash]
	if found != nil {
		o.Touch(found.location)
	}
	return found != nil
}

func (o *owner) remove(hash uint64) {
	if old := o.items[hash]; old != nil {
		o.Free(old.location)
		delete(o.items, hash)
	}
}

func (o *owner) makeRoom() {
	if chunks := o.Vacate(nil); len(chunks) > 0 {
		if !o.move(chunks) {
			o.Reopen(chunks[0])
		}
		return
	}
	victims, more := o.Victims(make([]Chunk, 0, 8))
	if !more {
		o.t.Fatal("an empty tier has no room")
	}
	for _, victim := range victims {
		o.remove(victim.Hash)
	}
}

func (o *owner) move(chunks []Chunk) bool {
	for _, c := range chunks {
		s := o.items[c.Hash]
		location, ok := o.Move(c, s.location == c.Location)
		if !ok {
			return false
		}
		if s.location == c.Location {
			s.location = location
		}
	}
	return true
}

// check compares every value, and the tier's accounts.
func (o *owner) check() {
	var footprints int64
	for hash, s := range o.items {
		value := make([]byte, o.Head(s.location).Meta().ValueSize)
		if o.CopyTail(value, s.location); !bytes.Equal(value, s.value) || xxhash.Sum64(o.Head(s.location).Key()) != hash {
			o.t.Fatalf("%q is damaged", o.Head(s.location).Key())
		}
		footprints += o.footprint(o.chunk(s.location))
	}
	p := &o.policy
	if o.usedBytes != footprints || p.bytes[probation]+p.bytes[mainQueue] != footprints || p.items != len(o.items) {
		o.t.Fatalf("%d items take %d bytes; the slabs say %d bytes, and the queues %d items in %v",
			len(o.items), footprints, o.usedBytes, p.items, p.bytes)
	}
}

func TestValuesOfAnySizeSurviveEvictionAndCompaction(t *testing.T) {
	o := newOwner(t, 4<<20)
	random := rand.New(rand.NewPCG(testenv.Seed(t), 0))
	for i := range 40_000 {
		switch n := random.IntN(3000); random.IntN(4) {
		case 0:
			o.get(n)
		case 1:
			_, hash := keyOf(n)
			o.remove(hash)
		default:
			o.set(n, random.IntN(1<<random.IntN(18)), 0)
		}
		if i%5000 == 0 {
			o.check()
		}
	}
	if o.Usage().PagesMoved == 0 {
		t.Error("no page was compacted")
	}
}

func TestEverySizeAroundAChainBoundaryRoundTrips(t *testing.T) {
	o := newOwner(t, 2<<20)
	for size := range 3*o.pieceSize() + 100 {
		o.set(size%2, size, 0)
		o.check()
	}
}

func TestMemoryFollowsAChangeOfValueSize(t *testing.T) {
	const size = 8 << 20
	o := newOwner(t, size)
	n := 0
	for _, valueSize := range []int{100, 10_000, 100} {
		for range 3 * size / valueSize {
			n++
			o.set(n, valueSize, 0)
		}
		held := 0
		for _, s := range o.items {
			if len(s.value) == valueSize {
				held += valueSize + item.HeaderSize + len("key123456")
			}
		}
		if held < size*85/100 {
			t.Errorf("items with values of %d bytes fill only %d%% of the tier", valueSize, held*100/size)
		}
	}
}

func TestScanDoesNotFlushItemsThatAreRead(t *testing.T) {
	const hot = 1000
	o := newOwner(t, 4<<20)
	for n := range hot {
		o.set(n, 1000, 0)
		o.get(n)
		o.get(n)
	}
	for n := range 12_000 {
		o.set(hot+n, 1000, 0)
	}
	for n := range hot {
		if !o.get(n) {
			t.Fatalf("hot item %d left during a scan of three times the tier", n)
		}
	}
}

func TestExpiredListsTheDeadAndNoOthers(t *testing.T) {
	o := newOwner(t, 4<<20)
	for n := range 3000 {
		o.set(n, n, []uint32{0, 100, 200}[n%3])
	}
	before := len(o.items)
	for lapped := false; !lapped; {
		var dead []Chunk
		dead, lapped = o.Expired(nil, 150)
		for _, c := range dead {
			if expiry := o.Head(c.Location).Expiry(); expiry != 100 {
				t.Fatalf("an item with expiry %d was listed at time 150", expiry)
			}
			o.remove(c.Hash)
		}
	}
	for _, s := range o.items {
		if o.Head(s.location).Expiry() == 100 {
			t.Fatalf("a dead item is left, after %d were listed", before-len(o.items))
		}
	}
}

func TestYieldedMemoryIsClearedAndCanBeTakenBack(t *testing.T) {
	const size = 4 << 20
	o := newOwner(t, size)
	for n := range 10_000 {
		o.set(n, n%5000, 0)
	}
	o.Yield(size / 2)
	for chunks := o.Trespassers(nil); len(chunks) > 0; chunks = o.Trespassers(nil) {
		if !o.move(chunks) {
			o.makeRoom()
		}
	}
	if resident := int64(o.touched) << o.pageShift; resident > size/2 {
		t.Errorf("%d bytes are resident after yielding half of %d", resident, size)
	}
	if o.Yield(0); o.Room() < size*49/100 {
		t.Errorf("only %d bytes came back", o.Room())
	}
}
