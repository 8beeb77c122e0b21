package seglog

import (
	"bytes"
	"errors"
	"slices"
	"testing"

	"nhcd/internal/item"
	"nhcd/internal/testenv"
	"nhcd/internal/tier"
)

const testSegment = 4096

// memoryDevice insists on aligned reads, as direct I/O does.
type memoryDevice struct {
	tier.Device
	data []byte
}

func newTestLog(t testing.TB, segments int) (*Log, *memoryDevice) {
	d := &memoryDevice{data: make([]byte, segments*testSegment)}
	return openLog(t, d), d
}

func openLog(t testing.TB, d tier.Device) *Log {
	l, err := New(d, nil)
	testenv.Must(t, err)
	t.Cleanup(func() { testenv.Must(t, l.Close()) })
	return l
}

func (d *memoryDevice) Geometry() tier.Geometry {
	return tier.Geometry{SegmentSize: testSegment, Segments: len(d.data) / testSegment, Salt: 42}
}
func (d *memoryDevice) Alignment() int { return 512 }
func (d *memoryDevice) Seal(int64)     {}

func (d *memoryDevice) Write(offset int64, p []byte) error {
	copy(d.data[offset:], p)
	return nil
}

func (d *memoryDevice) Read(r *tier.Read) bool {
	if r.Err = nil; r.Offset%512 != 0 || copy(r.Buf, d.data[r.Offset:])%512 != 0 {
		r.Err = errors.New("unaligned read")
	}
	return true
}

func makeRecord(name byte, valueSize int, expiry uint32) item.Record {
	key, meta := []byte{name}, item.Meta{ValueSize: valueSize, Expiry: expiry}
	record := bytes.Repeat(key, item.Size(key, meta))
	item.PutHead(record, key, meta)
	return record
}

func hashOf(key []byte) uint64 { return uint64(key[0]) + 1 }

func appendOne(l *Log, record item.Record, arrival tier.Arrival, now uint32) (uint64, error) {
	locations, err := l.Append(nil, 0, []Write{{hashOf(record.Key()), record}}, arrival, now)
	if err != nil {
		return 0, err
	}
	return locations[0], nil
}

func add(t testing.TB, l *Log, record item.Record) uint64 {
	t.Helper()
	location, err := appendOne(l, record, tier.Written, 1000)
	testenv.Must(t, err)
	l.Commit(location)
	return location
}

func read(l *Log, location uint64) (item.Record, error) {
	var r tier.Read
	l.Pin(location)
	l.StartRead(location, false, &r)
	return l.FinishRead(location, false, &r)
}

func scanNames(t *testing.T, l *Log, n int) (names string) {
	r, err := l.NewReader(hashOf)
	testenv.Must(t, errors.Join(err, r.Open(n)))
	defer r.Close()
	for batch := range r.Batches {
		for _, e := range batch {
			if record, err := r.Record(e.Location); err == nil {
				names += string(record.Key())
			}
		}
	}
	return names
}

func TestLocationBoundsItsSizeWithinAnEighth(t *testing.T) {
	for size := frameAlignment; size <= 1<<30+4096; size += max(frameAlignment, size/1000&^(frameAlignment-1)) {
		location := makeLocation(1<<40, size, item.Stale)
		if got := SizeAt(location); got < size || got > size+size/8 || offsetOf(location) != 1<<40 {
			t.Fatalf("size %d came back as %d, at offset %d", size, got, offsetOf(location))
		}
	}
}

func TestRecordsOfEverySizeReadBack(t *testing.T) {
	l, _ := newTestLog(t, 4000)
	size := 0
	for ; l.Fits(len(makeRecord('a', size, 0))); size++ {
		want := makeRecord(byte(size), size, 0)
		if got, err := read(l, add(t, l, want)); err != nil || !bytes.Equal(got, want) {
			t.Fatalf("value size %d: %v", size, err)
		}
	}
	if _, err := appendOne(l, makeRecord('a', size, 0), tier.Written, 0); !errors.Is(err, ErrTooLarge) {
		t.Errorf("a record larger than a segment gave %v", err)
	}
}

func TestAnyFlippedBitCostsOnlyItsOwnRecord(t *testing.T) {
	l, d := newTestLog(t, 3)
	record := makeRecord('b', 50, 0)
	add(t, l, makeRecord('a', 50, 0))
	location := add(t, l, record)
	add(t, l, makeRecord('c', 50, 0))
	for bit := range 8 * (checksumSize + len(record)) {
		damaged := &d.data[int(offsetOf(location))+bit/8]
		*damaged ^= 1 << (bit % 8)
		if _, err := read(l, location); err == nil || scanNames(t, l, 0) != "ac" {
			t.Fatalf("bit %d: the read gave %v, and the scan %q", bit, err, scanNames(t, l, 0))
		}
		*damaged ^= 1 << (bit % 8)
	}
}

func TestLeftoversOfAReusedSegmentAreNoRecords(t *testing.T) {
	l, d := newTestLog(t, 3)
	first := add(t, l, makeRecord('a', 4000, 0))
	before := slices.Clone(d.data)
	for location := first; ; {
		next := add(t, l, makeRecord('b', 4000, 0))
		l.Invalidate(location)
		l.segments[l.SegmentOf(location)].writers.Add(1)
		l.Free(l.SegmentOf(location))
		if location = next; location == first {
			break
		}
	}
	copy(d.data, before) // as if the device had dropped the new write
	if record, err := read(l, first); err == nil {
		t.Errorf("read the old record %q", record.Key())
	}
}

func TestLastFreeSegmentIsForTheReclaimer(t *testing.T) {
	l, _ := newTestLog(t, 4)
	record := makeRecord('a', 4000, 0)
	for range 3 {
		add(t, l, record)
	}
	if _, err := appendOne(l, record, tier.Written, 0); !errors.Is(err, tier.ErrBusy) || len(l.Low()) == 0 {
		t.Fatalf("a full log gave %v, and %d signals", err, len(l.Low()))
	}
	_, err := appendOne(l, record, tier.Kept, 0)
	testenv.Must(t, err)
}

func TestChoiceIsTheOldestWhenFullAndTheEmptiestOtherwise(t *testing.T) {
	l, _ := newTestLog(t, 5)
	var locations []uint64
	for range 8 {
		locations = append(locations, add(t, l, makeRecord('a', 1950, 0)))
	}
	l.Invalidate(locations[2])
	if n, full, ok := l.Choose(Limits{Full: 0.8}); n != 0 || !full || !ok {
		t.Errorf("five sixths live, against 0.8: chose %d, full %v, ok %v", n, full, ok)
	}
	l.Release(0)
	l.EndChoice()
	if n, full, ok := l.Choose(Limits{Full: 0.9}); n != 1 || full || !ok {
		t.Errorf("five sixths live, against 0.9: chose %d, full %v, ok %v", n, full, ok)
	}
}

func TestSegmentIsOfferedOnceWhenItsRecordsHaveDied(t *testing.T) {
	l, _ := newTestLog(t, 5)
	for _, expiry := range []uint32{0, 1010, 5000} {
		add(t, l, makeRecord('a', 4000, expiry))
	}
	early, due, again := l.Expiring(1009, 9), l.Expiring(1010, 9), l.Expiring(1011, 9)
	if len(early) != 0 || !slices.Equal(due, []int{1}) || len(again) != 0 {
		t.Errorf("before, at and after the expiry: %v, %v, %v", early, due, again)
	}
}

func TestKeptRecordsFillSegmentsOfTheirOwn(t *testing.T) {
	l, _ := newTestLog(t, 32)
	for _, name := range []byte("aAbB") {
		location, err := appendOne(l, makeRecord(name, 10, 0), map[bool]tier.Arrival{true: tier.Kept}[name < 'a'], 0)
		testenv.Must(t, err)
		l.Commit(location)
	}
	if got := scanNames(t, l, 0) + " " + scanNames(t, l, 1); got != "ab AB" {
		t.Errorf("the segments hold %q", got)
	}
}

func TestOverflowedLogStaysFullUntilItHasBeenRoomyForSomeLaps(t *testing.T) {
	l, _ := newTestLog(t, 5)
	var locations []uint64
	for range 8 {
		locations = append(locations, add(t, l, makeRecord('a', 1950, 0)))
	}
	var got []bool
	for _, step := range []struct{ invalidate, laps int }{{0, 0}, {1, 100}, {2, 0}, {0, firstLaps - 1}, {0, 2}} {
		for ; step.invalidate > 0; step.invalidate, locations = step.invalidate-1, locations[1:] {
			l.Invalidate(locations[0])
		}
		l.noteWritten(0, step.laps*5*testSegment)
		l.Assess(Limits{Full: 0.9, Roomy: 0.6})
		got = append(got, l.Full())
	}
	if want := []bool{true, true, true, true, false}; !slices.Equal(got, want) {
		t.Errorf("full is %v, want %v", got, want)
	}
}
