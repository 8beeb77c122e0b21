package seglog

import (
	"cmp"
	"errors"
	"math/rand/v2"
	"slices"
	"testing"

	"nhcd/internal/item"
	"nhcd/internal/testenv"
	"nhcd/internal/tier"
)

// A voidDevice has any number of segments, and keeps nothing.
type voidDevice struct {
	tier.Device
	segments int
}

func (d voidDevice) Geometry() tier.Geometry {
	return tier.Geometry{SegmentSize: testSegment, Segments: d.segments}
}
func (voidDevice) Seal(int64)                {}
func (voidDevice) Write(int64, []byte) error { return nil }

// A churn overwrites random records of a log, and reclaims as package nhc does.
type churn struct {
	t      testing.TB
	log    *Log
	random *rand.Rand
	limits Limits
	record item.Record
	keys   []uint64 // their locations
	owners []int32  // the key of each place for a record, plus one
	chosen func(n int, evict bool)
}

const recordsPerSegment = 8

func newChurn(t testing.TB, segments int, fill float64, limits Limits) *churn {
	c := &churn{
		t: t, log: openLog(t, voidDevice{segments: segments}), random: rand.New(rand.NewPCG(testenv.Seed(t), 0)), limits: limits,
		record: makeRecord('a', 455, 5000), keys: make([]uint64, int(fill*float64(segments*recordsPerSegment))),
		owners: make([]int32, segments*recordsPerSegment), chosen: func(int, bool) {},
	}
	for key := range c.keys {
		c.write(key, tier.Written)
	}
	return c
}

func (c *churn) owner(location uint64) *int32 {
	return &c.owners[c.log.SegmentOf(location)*recordsPerSegment+int(offsetOf(location)%testSegment)/codec{}.frameSize(c.record)]
}

func (c *churn) remove(key int) {
	if location := c.keys[key]; location != 0 {
		c.log.Invalidate(location)
		c.keys[key], *c.owner(location) = 0, 0
	}
}

func (c *churn) write(key int, arrival tier.Arrival) {
	location, err := appendOne(c.log, c.record, arrival, 1000)
	for ; errors.Is(err, tier.ErrBusy); location, err = appendOne(c.log, c.record, arrival, 1000) {
		c.reclaim()
	}
	testenv.Must(c.t, err)
	c.log.Commit(location)
	c.remove(key)
	c.keys[key], *c.owner(location) = location, int32(key+1)
}

func (c *churn) reclaim() {
	n, evict, _ := c.log.Choose(c.limits)
	c.chosen(n, evict)
	for _, owner := range c.owners[n*recordsPerSegment:][:recordsPerSegment] {
		if owner != 0 && evict {
			c.remove(int(owner - 1))
		} else if owner != 0 {
			c.write(int(owner-1), tier.Kept)
		}
	}
	c.log.Free(n)
	c.log.EndChoice()
}

func (c *churn) overwrite(records int) {
	for range records {
		c.write(c.random.IntN(len(c.keys)), tier.Written)
	}
}

func TestQueuesAndTotalsAgreeWithAWalkOfTheSegments(t *testing.T) {
	for name, fill := range map[string]float64{"roomy": 0.6, "overflowing": 3} {
		t.Run(name, func(t *testing.T) {
			c, choices := newChurn(t, 300, fill, Limits{Full: 0.8}), 0
			sealedBy := map[uint64]int{} // the first choice that each sequence number took part in
			age := func(s *segment) int {
				sealedBy[s.sequence.Load()] = cmp.Or(sealedBy[s.sequence.Load()], choices)
				return choices - sealedBy[s.sequence.Load()]
			}
			c.chosen = func(chosen int, evict bool) {
				choices++
				for n := range c.log.segments {
					s, other := &c.log.segments[n], &c.log.segments[chosen]
					if s.isSealed && (age(s) > age(other) && evict || !evict && s.live.Load() < other.live.Load()) {
						t.Fatalf("segment %d was chosen over %d, to evict: %v", chosen, n, evict)
					}
				}
			}
			c.overwrite(20_000)
			live := len(slices.DeleteFunc(slices.Clone(c.keys), func(location uint64) bool { return location == 0 }))
			if u := c.log.Usage(); u.Bytes != int64(live*codec{}.frameSize(c.record)) || u.FreeSegments != int(c.log.free.Load()) || choices < 1000 {
				t.Errorf("%d records and %d choices have come to %+v", live, choices, u)
			}
			if due := c.log.Expiring(5000, 1000); len(due) != c.log.Usage().UsedSegments {
				t.Errorf("%d segments are due, of %+v", len(due), c.log.Usage())
			}
		})
	}
}

func TestOnlyOneSegmentWithFewDeadRecordsIsOfferedAtATime(t *testing.T) {
	l, _ := newTestLog(t, 6)
	for _, dying := range []int{10, 3000, 10, 3000} {
		add(t, l, makeRecord('a', 3850-dying, 0))
		add(t, l, makeRecord('b', dying, 1010))
	}
	first, second, third := l.Expiring(1010, 9), l.Expiring(1011, 9), l.Expiring(1012, 9)
	if len(first) != 3 || !slices.Equal(first[:2], []int{1, 3}) || len(second) != 1 || len(third) != 0 {
		t.Errorf("the offers were %v, %v and %v", first, second, third)
	}
}

func TestRecordsOfManyLifetimesAreNeverDueEarly(t *testing.T) {
	var e expiries
	const lifetimes = 20
	for n := range lifetimes {
		e.add(1<<(n*7%lifetimes), 1, 0)
	}
	for n := range lifetimes {
		if at := e.dueAt(int64(n)); at < 1<<n || at > 1<<(lifetimes-1) {
			t.Errorf("record %d is due at %d", n, at)
		}
	}
}
