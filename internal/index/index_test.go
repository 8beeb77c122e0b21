package index

import (
	"math/rand/v2"
	"testing"

	"nhcd/internal/testenv"
	"nhcd/internal/tier"
)

// A ledger is an index with a record of the copies that it should hold.
type ledger struct {
	*Index
	t         *testing.T
	copies    map[uint64]*[tier.Max]uint64 // locations by hash; 0 is none
	owners    map[uint64]uint64            // hashes by location
	last      uint64
	overflows int
}

func newLedger(t *testing.T, maxBytes int64) *ledger {
	l := &ledger{t: t, copies: map[uint64]*[tier.Max]uint64{}, owners: map[uint64]uint64{}}
	var err error
	l.Index, err = New(maxBytes, 30, Hooks{Release: l.released, Birth: func(_ int, location uint64) uint64 { return location }, Overflow: func(int) { l.overflows++ }, Grew: func() {}})
	testenv.Must(t, err)
	t.Cleanup(func() { testenv.Must(t, l.Close()) })
	return l
}

func (l *ledger) released(level int, location uint64) {
	hash, held := l.owners[location]
	if !held || l.copies[hash][level] != location {
		l.t.Fatalf("location %d of tier %d was released, but not held", location, level)
	}
	delete(l.owners, location)
	l.copies[hash][level] = 0
}

func (l *ledger) with(hash uint64, change func(*Shard, *Entry)) {
	var e Entry
	shard := l.Lock(hash)
	defer shard.Unlock()
	shard.Find(hash, &e)
	change(shard, &e)
}

func (l *ledger) put(hash uint64, level int) {
	if l.last++; l.copies[hash] == nil {
		l.copies[hash] = new([tier.Max]uint64)
	}
	l.with(hash, func(s *Shard, e *Entry) { s.Put(e, level, l.last) })
	l.copies[hash][level], l.owners[l.last] = l.last, hash
}

func (l *ledger) check() Counts {
	l.t.Helper()
	var want Counts
	for hash, locations := range l.copies {
		l.with(hash, func(_ *Shard, e *Entry) {
			for level, location := range locations {
				if e.Has(level) != (location != 0) || location != 0 && !e.At(level, location) {
					l.t.Fatalf("%#x in tier %d: has %v, at %d; want %d", hash, level, e.Has(level), e.Location(level), location)
				}
				want.Copies[level] += int64(bit(location != 0))
				want.Clean[level] += int64(bit(e.Has(level) && e.Has(level+1)))
			}
			want.Items += int64(bit(!e.Empty()))
		})
	}
	if got := l.Count(); got != want {
		l.t.Fatalf("counts are %+v, want %+v", got, want)
	}
	return want
}

func hashes(t *testing.T, n int) ([]uint64, *rand.Rand) {
	random := rand.New(rand.NewPCG(testenv.Seed(t), 0))
	all := make([]uint64, n)
	for i := range all {
		all[i] = random.Uint64()
	}
	return all, random
}

func TestEveryCopyIsFoundUntilItIsReleasedOnce(t *testing.T) {
	l := newLedger(t, 8<<20)
	keys, random := hashes(t, 60_000)
	for range 300_000 {
		hash, level := keys[random.IntN(len(keys))], random.IntN(tier.Max)
		switch random.IntN(10) {
		case 0:
			l.with(hash, func(s *Shard, e *Entry) { s.Remove(e, level) })
		case 1:
			l.with(hash, func(s *Shard, e *Entry) {
				if s.RemoveBelow(e, level); e.Bottom() > level {
					t.Fatalf("tier %d has a copy after RemoveBelow(%d)", e.Bottom(), level)
				}
			})
		case 2:
			l.with(hash, func(s *Shard, e *Entry) {
				if l.last++; !e.Empty() {
					s.Replace(e, e.Top(), level, l.last)
					l.copies[hash][level], l.owners[l.last] = l.last, hash
				}
			})
		default:
			l.put(hash, level)
		}
	}
	if l.check(); l.overflows > 0 {
		t.Errorf("%d items were evicted from an index with room", l.overflows)
	}
}

func TestFullIndexEvictsAndStaysWithinItsSize(t *testing.T) {
	const size = 256 << 10
	l := newLedger(t, size)
	keys, _ := hashes(t, 100_000)
	for _, hash := range keys {
		l.put(hash, 2)
	}
	items := l.check().Items
	if l.Bytes() > size || items+int64(l.overflows) != int64(len(keys)) {
		t.Errorf("%d bytes hold %d items after %d evictions", l.Bytes(), items, l.overflows)
	}
	if perItem := float64(l.Bytes()) / float64(items); perItem > 12 {
		t.Errorf("an item costs %.1f bytes, want at most 12", perItem)
	}
}

func TestClearHidesItemsAtOnceAndTidyReturnsTheirMemory(t *testing.T) {
	l := newLedger(t, 8<<20)
	empty := l.Bytes()
	keys, _ := hashes(t, 50_000)
	for _, hash := range keys {
		l.put(hash, 1)
	}
	if l.Clear(); l.Count().Items != 0 || l.Bytes() == empty {
		t.Fatalf("after Clear, %d items in %d bytes", l.Count().Items, l.Bytes())
	}
	l.put(keys[0], 0)
	l.Tidy()
	if len(l.owners) != 1 || l.check().Items != 1 || l.Bytes() != empty {
		t.Errorf("after Tidy, %d copies in %d bytes; want 1 in %d", len(l.owners), l.Bytes(), empty)
	}
}

func TestRemoveIfCountsOnlyLastCopies(t *testing.T) {
	l := newLedger(t, 1<<20)
	keys, _ := hashes(t, 3)
	l.put(keys[0], 1)
	l.put(keys[1], 1)
	l.put(keys[1], 0)
	l.put(keys[2], 1)
	if lost := l.RemoveIf(1, func(location uint64) bool { return location != l.last }); lost != 1 || l.check().Items != 2 {
		t.Errorf("%d items were lost and %d are left, want 1 and 2", lost, l.Count().Items)
	}
}

func TestLookupAfterClearReleasesOnlyWhatIsInItsBuckets(t *testing.T) {
	l := newLedger(t, 1<<20)
	keys, _ := hashes(t, 50_000)
	for _, hash := range keys {
		l.put(hash, 1)
	}
	l.Clear()
	l.with(keys[0], func(*Shard, *Entry) {})
	if released := len(keys) - len(l.owners); released == 0 || released > 2*slotsPerBucket {
		t.Errorf("%d copies were released", released)
	}
}

func TestNoNumberOfClearsBringsAnItemBack(t *testing.T) {
	l := newLedger(t, 1<<20)
	keys, random := hashes(t, 20_000)
	for round := range 200 {
		current := map[uint64]bool{}
		for range 1 << random.IntN(15) {
			hash := keys[random.IntN(len(keys))]
			l.with(hash, func(_ *Shard, e *Entry) {
				if e.Empty() == current[hash] {
					t.Fatalf("round %d: the entry of %#x is empty: %v", round, hash, e.Empty())
				}
			})
			l.put(hash, random.IntN(tier.Max))
			current[hash] = true
		}
		if l.Clear(); round%50 == 49 {
			if l.Tidy(); len(l.owners) > 0 {
				t.Fatalf("round %d: %d copies are left", round, len(l.owners))
			}
		}
	}
}

func TestShardsDoNotAllGrowAtOnce(t *testing.T) {
	ix, err := New(32<<20, 30, Hooks{Release: func(int, uint64) {}, Grew: func() {}})
	testenv.Must(t, err)
	defer ix.Close()
	const turn = 256 // the inserts that a client may have waiting
	random := rand.New(rand.NewPCG(1, 2))
	for n := range 2_500_000 / turn {
		rebuilt := 0
		for range turn {
			var e Entry
			hash := random.Uint64()
			s := ix.Lock(hash)
			rows := s.rows()
			s.Find(hash, &e)
			if s.Put(&e, 0, 1); s.rows() != rows {
				rebuilt += rows * slotsPerBlock
			}
			s.Unlock()
		}
		if rebuilt > 4*turn*rebuiltPerInsert {
			t.Fatalf("turn %d rebuilt %d slots", n, rebuilt)
		}
	}
}
