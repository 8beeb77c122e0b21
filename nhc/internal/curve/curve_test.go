package curve

import (
	"math"
	"math/rand/v2"
	"testing"

	"nhcd/internal/testenv"
)

const itemSize = 1000

// A rig has a real cache that evicts at random, of which a uniform load gets as much as of any.
type rig struct {
	*Curves
	filter Filter
	random *rand.Rand
	seen   Counts
	now    uint32

	room, life int
	expiries   map[int]uint32
	held       []int
}

func newRig(t *testing.T, items int) *rig {
	testenv.Bulk(t)
	return &rig{
		Curves: New([]Tier{{Bytes: int64(items * itemSize)}}, math.MaxInt32, 32<<20), random: rand.New(rand.NewPCG(testenv.Seed(t), 0)),
		now: 1, room: items, expiries: map[int]uint32{},
	}
}

func (r *rig) record(key int, e Event) {
	e.Hash, e.Size, e.Now = rand.New(rand.NewPCG(uint64(key), 1)).Uint64(), itemSize, r.now
	if r.Samples(e.Hash) {
		r.Record(&r.filter, e)
	}
}

func (r *rig) set(key int) {
	if _, ok := r.expiries[key]; !ok && len(r.held) < r.room {
		r.held = append(r.held, key)
	} else if !ok {
		victim := &r.held[r.random.IntN(r.room)]
		delete(r.expiries, *victim)
		*victim = key
	}
	if r.expiries[key] = 0; r.life > 0 {
		r.expiries[key] = r.now + uint32(r.life)
	}
	r.record(key, Event{Kind: Store, Expiry: r.expiries[key]})
}

func (r *rig) get(key int) {
	r.seen.Gets++
	if expiry, ok := r.expiries[key]; ok && (expiry == 0 || expiry > r.now) {
		r.record(key, Event{Kind: Get, Expiry: expiry})
		return
	}
	r.seen.Beyond[0]++
	r.record(key, Event{Kind: Get, Top: Nowhere})
	r.set(key)
}

// run asks for each of some keys once a second, on average, and counts the second half.
func (r *rig) run(keys, seconds int, also func(key int)) *Ratios {
	for second := range seconds {
		if r.now++; second == seconds/2 {
			r.Reset(r.seen)
		}
		for range keys {
			key := r.random.IntN(keys)
			if r.get(key); also != nil {
				also(key)
			}
		}
	}
	return r.Estimate(r.seen, false).Hits
}

func wantNear(t *testing.T, got *Ratios, want Ratios) {
	t.Helper()
	for i := range want {
		if got == nil || math.Abs(got[i]-want[i]) > 0.03 {
			t.Fatalf("the curve is %.3f, want %.3f", got, want)
		}
	}
}

func TestUniformLoadHitsInProportionToTheSizeFromASmallSample(t *testing.T) {
	r := newRig(t, 20_000)
	wantNear(t, r.run(60_000, 12, nil), Ratios{1.0 / 12, 1.0 / 6, 1.0 / 3, 2.0 / 3, 1})
	if rate := r.levels[0][actual].rate(); rate > 0.2 {
		t.Errorf("%.2f of the keys are sampled", rate)
	}
}

func TestNoSizeHelpsItemsThatExpireOrAreDeleted(t *testing.T) {
	expiring, roomy := newRig(t, 2000), newRig(t, 8000)
	expiring.life, roomy.life = 2, 2
	if got, want := expiring.run(6000, 30, nil), roomy.run(6000, 30, nil)[actual]; math.Abs(got[4]-want) > 0.03 || want > 0.7 {
		t.Errorf("four times the size would hit %.3f, and does %.3f", got[4], want)
	}

	r := newRig(t, 6000)
	deleteHalf := func(key int) {
		if r.random.IntN(2) == 0 {
			r.expiries[key] = 1
			r.record(key, Event{Kind: Delete})
		}
	}
	wantNear(t, r.run(6000, 20, deleteHalf), Ratios{0.25, 0.49, 0.5, 0.5, 0.5})
}

func TestFlushEmptiesEverySize(t *testing.T) {
	r := newRig(t, 500)
	r.run(1500, 6, nil)
	r.Clear()
	r.Reset(r.seen)
	r.held, r.expiries = nil, map[int]uint32{}
	for key := range 1500 {
		r.get(key)
	}
	wantNear(t, r.Estimate(r.seen, false).Hits, Ratios{})
}

func TestItemsFromBeforeTheStartAreNoMissesOfALargerCache(t *testing.T) {
	r := newRig(t, 8000)
	for key := range 1500 {
		r.held, r.expiries[key] = append(r.held, key), 0
		r.get(key)
	}
	wantNear(t, r.Estimate(r.seen, false).Hits, Ratios{1, 1, 1, 1, 1})
}

func TestFewGetsOrKeysGiveNoFigureUntilTheSampleHasWidened(t *testing.T) {
	r := newRig(t, 10_000)
	if got := r.run(100, 10, nil); got != nil {
		t.Errorf("500 gets give %v", got)
	}
	for m := range r.miniatures {
		m.narrow(math.MaxUint32 / 16)
	}
	r.credit = 0
	if got := r.run(2000, 24, nil); got != nil {
		t.Errorf("a sample of 125 keys gives %v", got)
	}
	wantNear(t, r.run(2000, 70, nil), Ratios{1, 1, 1, 1, 1})
}

func TestSampleShrinksUntilItsWorkIsAffordable(t *testing.T) {
	const perSecond = 1_000_000
	r := newRig(t, 2000)
	for n := range 6 * perSecond {
		r.now = 1 + uint32(n/perSecond)
		if hash := uint64(n%1000) * 0x9e3779b97f4a7c15; r.Samples(hash) {
			r.Record(&r.filter, Event{Kind: Store, Hash: hash, Size: 100, Now: r.now})
		}
	}
	const workPerEvent = 2 + 2*len(Percents)
	if work := r.levels[0][0].rate() * float64(perSecond*workPerEvent); work > 2*workPerSecond || work < workPerSecond/4 {
		t.Errorf("the sample takes %.0f a second", work)
	}
}

func TestLastTierIsReadOffTheWholeAndGainsNothingBesideAFullIndex(t *testing.T) {
	c, whole := New([]Tier{{Bytes: 2 << 30}, {Bytes: 1 << 30}}, math.MaxInt32, 0), &Ratios{0.1, 0.2, 0.4, 0.6, 0.9}
	wantNear(t, c.byLastTier(whole, false), Ratios{0.32, 0.35, 0.4, 0.48, 0.6})
	wantNear(t, c.byLastTier(whole, true), Ratios{0.32, 0.35, 0.4, 0.4, 0.4})
}

func TestTableFindsWhatItHoldsThroughAnyRemovals(t *testing.T) {
	random, held := rand.New(rand.NewPCG(testenv.Seed(t), 0)), map[uint64]bool{}
	keys := table{entries: make([]entry, 16)}
	for range 20_000 {
		hash := random.Uint64N(24) * 0x9e3779b97f4a7c15
		switch i, ok := keys.find(hash); {
		case ok != held[hash]:
			t.Fatalf("it finds %x: %v", hash, ok)
		case ok:
			keys.remove(i)
			delete(held, hash)
		case !keys.isCrowded():
			keys.add(entry{rank: rankOf(hash), place: uint32(hash), cost: 1})
			held[hash] = true
		}
	}
}
