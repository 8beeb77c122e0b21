package eviction

import "testing"

const testSize = 1000

func newPolicy(items int) *Policy {
	p := New()
	p.Resize(int64(items*testSize), make([]byte, 4*items))
	return p
}

func itemOf(key int) Item { return Item{Hash: mix(uint64(key) + 1), Size: testSize} }

func (p *Policy) tick() { p.Advance(p.tickBytes.Load(), 100) }

func TestClassFollowsReadsAndOutlivesAnEviction(t *testing.T) {
	p, it := newPolicy(1000), itemOf(1)
	h := p.Stored(it)
	for i, want := range []Class{readOnce, readInBurst, readInBurst} {
		if h = p.Read(h, it); h.Class() != want {
			t.Fatalf("read %d gives class %d, want %d", i+1, h.Class(), want)
		}
	}
	if !p.IsSettled(h) {
		t.Error("a further read within the tick would change the item")
	}
	if p.tick(); p.IsSettled(h) || p.Read(h, it).Class() != reread {
		t.Error("a read in a later tick does not count")
	}

	p.Evicted(it.Hash, reread+1)
	p.Missed(it.Hash)
	p.Missed(itemOf(2).Hash)
	if again, other, unasked := p.Stored(it), p.Stored(itemOf(2)), p.Stored(itemOf(3)); again.Class() != reread+2 || other.Class() != refilled || unasked.Class() != Written {
		t.Errorf("the classes are %d, %d and %d", again.Class(), other.Class(), unasked.Class())
	}
}

func TestAnItemThatIsVisitedNeverLooksYounger(t *testing.T) {
	p := newPolicy(1000)
	var (
		judge Judge
		group Group
	)
	h, age := p.Stored(itemOf(1)), 0
	for p.Now() < ageStarts[ages] {
		for range 1 + p.Now()%revisit {
			p.tick()
		}
		judge.Visit(p, &group)
		judge.below = 0
		if judge.Evicts(&h, testSize); h.age(p.Now()) < age {
			t.Fatalf("at tick %d its age falls from %d to %d", p.Now(), age, h.age(p.Now()))
		}
		age = h.age(p.Now())
	}
	if age != ages-1 {
		t.Errorf("it ends at age %d", age)
	}
}

// lateGets stores items, and asks for each again after some ticks. It returns whether a new item is
// then worth much more than one whose get is overdue.
func lateGets(expiry uint32, deleted bool) bool {
	const perTick, lag = 100, 10
	p := newPolicy(perTick * TicksPerFill)
	for key := range 4 * perTick * TicksPerFill {
		it := itemOf(key)
		it.Expiry = expiry
		p.Stored(it)
		if p.Advance(testSize, 100); key >= lag*perTick {
			if deleted {
				p.Forget(itemOf(key - lag*perTick).Hash)
			}
			p.Missed(itemOf(key - lag*perTick).Hash)
		}
	}
	byAge := p.scores.Load().byAge[Written]
	return byAge[safeAge] > byAge[lag+2]+2*scoresPerDoubling
}

func TestGetsThatMissTeachItToWaitUnlessTheItemHadEnded(t *testing.T) {
	if alive, expired, deleted := lateGets(200, false), lateGets(50, false), lateGets(0, true); !alive || expired || deleted {
		t.Errorf("it waits for items that were alive: %v, expired: %v, deleted: %v", alive, expired, deleted)
	}
}

func TestLastTierRewritesNothingWithoutReadsAndOnlyTheBestWithThem(t *testing.T) {
	const perTick, lap, share = 200, 12, 0.3
	for _, isRead := range []bool{false, true} {
		l, keeper := NewLower(perTick*TicksPerFill*testSize), new(Keeper)
		var kept, dropped [2]int // by whether they are popular
		for key := range 8 * perTick * TicksPerFill {
			classOf := func(key int) Class { return [4]Class{reread}[key%4] }
			l.Follow(classOf(key), itemOf(key))
			if l.Advance(testSize, 0); key < 2*lap*perTick {
				continue
			}
			if late := key - (lap+2)*perTick; isRead && classOf(late) == reread {
				l.Wanted(itemOf(late).Hash)
			}
			old := key - lap*perTick
			r := Record{Item: itemOf(old), Note: Note(classOf(old)), Ticks: lap}
			if popular := min(r.Note, 1); keeper.Keeps(l, &r, share, perTick*testSize) {
				kept[popular]++
			} else {
				dropped[popular]++
			}
		}
		if !isRead && kept != [2]int{} || isRead && (kept[1] < 9*dropped[1] || 9*kept[0] > dropped[0]) {
			t.Errorf("with reads %v, it keeps %v and drops %v", isRead, kept, dropped)
		}
	}
}
