package memtier

import (
	"math/rand/v2"
	"testing"

	"nhcd/internal/item"
	"nhcd/internal/testenv"
)

func TestValuesOfAnySizeSurviveEvictionAndCompaction(t *testing.T) {
	o := newOwner(t, 4<<20)
	random := rand.New(rand.NewPCG(testenv.Seed(t), 0))
	for i := range 40_000 {
		switch n := random.IntN(3000); random.IntN(4) {
		case 0:
			o.get(n)
		case 1:
			_, hash := o.keyOf(n)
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
	for size := range 2*o.pieceSizes[0] + 500 {
		if l := o.layoutFor(size); size < 3*o.pieceSizes[smallPiece] || l.pieces != o.layoutFor(size+50).pieces {
			o.set(size%2, size, 0)
			o.check()
		}
	}
}

func TestMemoryFollowsAChangeOfValueSize(t *testing.T) {
	testenv.Bulk(t)
	const size = 8 << 20
	o := newOwner(t, size)
	n := 0
	for _, valueSize := range []int{100, 10_000, 100} {
		for range 3 * size / valueSize {
			n++
			o.set(n, valueSize, 0)
		}
		held := 0
		for _, s := range o.items() {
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
	for n := range 2 * hot { // which has the policy expect hits
		o.get(n % hot)
		o.set(100_000+n, 100, 0)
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
	before := len(o.items())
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
	for _, s := range o.items() {
		if o.Head(s.location).Expiry() == 100 {
			t.Fatalf("a dead item is left, after %d were listed", before-len(o.items()))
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
	o.clearYielded()
	if resident := int64(o.pool.touched.Load()) << o.pageShift; resident > size/2 {
		t.Errorf("%d bytes are resident after yielding half of %d", resident, size)
	}
	if o.Yield(0); o.Room() < size*49/100 {
		t.Errorf("only %d bytes came back", o.Room())
	}
}
