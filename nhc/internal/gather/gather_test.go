package gather

import (
	"bytes"
	"errors"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"nhcd/internal/testenv"
	"nhcd/internal/tier"
)

const start, segmentSize = 8192, 1 << 20

var errBadSector = errors.New("bad sector")

type device struct {
	*Batch
	t        *testing.T
	data     []byte
	bad      int64 // an offset that cannot be read, or 0
	issued   []*tier.Read
	counters Counters
	done     int
	failed   []int64
}

func newDevice(t *testing.T) *device {
	d := &device{t: t, data: make([]byte, start+2*segmentSize)}
	_, _ = rand.NewChaCha8([32]byte{}).Read(d.data)
	d.Batch = New(tier.Geometry{Start: start, SegmentSize: segmentSize}, 1000, func(r *tier.Read) { d.issued = append(d.issued, r) }, &d.counters)
	return d
}

func (d *device) want(offset int64, size int, now time.Duration) {
	r := &tier.Read{Offset: start + offset, Buf: make([]byte, size)}
	r.Finish = func() {
		if d.done++; r.Err != nil {
			d.failed = append(d.failed, offset)
		} else if !bytes.Equal(r.Buf, d.data[r.Offset:][:size]) {
			d.t.Fatalf("wrong bytes at %d", offset)
		}
		clear(r.Buf) // as its next user would
	}
	d.Add(r, now)
}

func (d *device) complete(i int) {
	r := d.issued[i]
	d.issued = slices.Delete(d.issued, i, i+1)
	if copy(r.Buf, d.data[r.Offset:]); r.Offset <= d.bad && d.bad < endOf(r) {
		r.Err = errBadSector
	} else {
		r.Err = nil
	}
	r.Finish()
}

func (d *device) drain() {
	for d.Submit(0); len(d.issued) > 0; {
		d.complete(0)
	}
}

func TestNeighboursInOneBatchBecomeOneIO(t *testing.T) {
	for name, c := range map[string]struct {
		offsets []int64
		ios     uint64
	}{
		"side by side, in any order": {[]int64{2048, 0, 1024}, 1},
		"overlapping":                {[]int64{0, 512, 512}, 1},
		"a block apart":              {[]int64{0, 1024 + maxGap}, 1},
		"further":                    {[]int64{0, 1536 + maxGap}, 2},
		"in two segments":            {[]int64{segmentSize - 1024, segmentSize}, 2},
	} {
		d := newDevice(t)
		for _, offset := range c.offsets {
			d.want(offset, 1024, 0)
		}
		if d.drain(); d.counters.IOs.Load() != c.ios || d.done != len(c.offsets) {
			t.Errorf("%s: %d I/Os finished %d reads", name, d.counters.IOs.Load(), d.done)
		}
	}
}

func TestReadJoinsAnIOInFlightUnlessThatMayHaveHung(t *testing.T) {
	for later, ios := range map[time.Duration]int{time.Millisecond: 1, 2 * maxAge: 2} {
		d := newDevice(t)
		d.want(0, 512, 0)
		d.Submit(0)
		d.want(0, 512, later)
		if d.Submit(later); len(d.issued) != ios {
			t.Errorf("after %v there are %d I/Os", later, len(d.issued))
		}
		if d.drain(); d.done != 2 {
			t.Errorf("after %v, %d reads finished", later, d.done)
		}
	}
}

func TestBadSectorCostsOnlyItsOwnRead(t *testing.T) {
	d := newDevice(t)
	d.bad = start + 600
	for offset := int64(0); offset < 2048; offset += 512 {
		d.want(offset, 512, 0)
	}
	if d.drain(); d.done != 4 || !slices.Equal(d.failed, []int64{512}) {
		t.Errorf("%d reads finished, and those at %v failed", d.done, d.failed)
	}
}

func TestEveryReadGetsItsOwnBytesOnceInBoundedMemory(t *testing.T) {
	const reads = 50_000
	d, random := newDevice(t), rand.New(rand.NewPCG(testenv.Seed(t), 0))
	for range reads {
		d.want(512*random.Int64N(2040), 512*(1+random.IntN(8)), 0)
		if random.IntN(200) == 0 {
			d.Submit(0)
		}
		if len(d.issued) > 0 && random.IntN(3) == 0 {
			d.complete(random.IntN(len(d.issued)))
		}
		if d.buffered > maxBuffered+maxSpan {
			t.Fatalf("%d bytes are buffered", d.buffered)
		}
	}
	d.drain()
	ios, merged, shared := d.counters.IOs.Load(), d.counters.Merged.Load(), d.counters.Shared.Load()
	if d.done != reads || ios+merged+shared != reads || min(merged, shared) == 0 || len(d.flying)+d.buffered != 0 {
		t.Errorf("%d finished by %d I/Os, %d merged, %d shared; %d are still flying", d.done, ios, merged, shared, len(d.flying))
	}
}

func TestReadsBeyondTheDepthWaitTheirTurn(t *testing.T) {
	d := newDevice(t)
	d.room = 2
	for _, offset := range []int64{300_000, 200_000, 100_000, 0} {
		d.want(offset, 512, 0)
	}
	d.Submit(0)
	first := len(d.issued)
	d.complete(0)
	if d.Submit(0); first != 2 || len(d.issued) != 2 || d.issued[1].Offset != start+100_000 {
		t.Errorf("%d reads were issued at first, and then %d, the last at %d", first, len(d.issued), d.issued[1].Offset-start)
	}
}
