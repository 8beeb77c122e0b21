package seglog

import (
	"cmp"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"nhcd/internal/arena"
	"nhcd/internal/item"
	"nhcd/internal/ledger"
	"nhcd/internal/testenv"
	"nhcd/internal/tier"
)

// A discardingDevice keeps the summaries, and no frame. One that has not been written is that of a
// segment full of records.
type discardingDevice struct {
	tier.Device
	geometry tier.Geometry
	tails    map[int64][]byte
	full     summary
}

func (d *discardingDevice) Geometry() tier.Geometry { return d.geometry }
func (d *discardingDevice) Alignment() int          { return 1 }
func (d *discardingDevice) Seal(int64)              {}

func (d *discardingDevice) Write(offset int64, p []byte) error {
	if start := d.geometry.SegmentAround(offset); offset+int64(len(p)) == start+int64(d.geometry.SegmentSize) {
		d.tails[start] = append(d.tails[start][:0], p...)
	}
	return nil
}

func (d *discardingDevice) Read(r *tier.Read) bool {
	n := d.geometry.SegmentsBefore(r.Offset)
	tail := d.tails[d.geometry.StartOf(n)]
	if tail == nil {
		tail = d.full.appendTail(nil, d.geometry.Salt, uint64(n+1))
	}
	copy(r.Buf[len(r.Buf)-len(tail):], tail)
	r.Err = nil
	return true
}

// openFullLog lays a tier out as package tierfile would, fills its ledger, and recovers it.
func openFullLog(b *testing.B, size int64, record item.Record) (l *Log, r *Reader, resuming time.Duration) {
	const segmentSize, group = 4 << 20, 1024
	g := tier.Geometry{Start: ledger.MarksSize, SegmentSize: segmentSize, GroupSegments: group, JournalAt: ledger.MarksSize, JournalSize: 1 << 20}
	g.GroupLedger = int64(inBlocks(group * ledger.Size(segmentSize)))
	g.Segments = g.SegmentsBefore(size)
	file, memory, err := arena.NewSlice[byte](int(size))
	if err != nil {
		b.Skip(err)
	}
	b.Cleanup(func() { testenv.Must(b, memory.Close()) })
	d, entries := &discardingDevice{geometry: g, tails: map[int64][]byte{}, full: summary{length: headerSize}}, ledger.New(file, g)
	frame := codec{}.frameSize(record)
	for ; d.full.length+frame+tier.BlockSize < segmentSize; d.full.length += frame {
		d.full.entries = appendEntry(d.full.entries, 1, record, frame)
	}
	testenv.Must(b, entries.StartJournal())
	for n := range g.Segments - 3 {
		s := entries.Segment(n, uint64(n+1))
		for at, err := headerSize, s.Open(); at < d.full.length; at += frame {
			testenv.Must(b, cmp.Or(err, s.SetLive(at, frame, true)))
		}
	}

	started := time.Now()
	l, err = New(d, entries)
	testenv.Must(b, err)
	b.Cleanup(func() { testenv.Must(b, errors.Join(r.Close(), l.Close())) })
	segments, err := l.Resume(Past{Segments: g.Segments})
	resuming = time.Since(started)
	testenv.Must(b, err)
	r, err = l.NewReader(hashOf)
	for _, n := range segments {
		_, _, err = r.Recover(int(n), 0)
		l.Recovered(int(n))
	}
	testenv.Must(b, err)
	return l, r, resuming
}

// An operation writes a segment of a full tier, and reclaims one. Meanwhile a tenth as many records
// are invalidated all over the tier. It takes 6 GB of memory.
func BenchmarkFullTier(b *testing.B) {
	for _, size := range []int64{8 << 30, 8 << 40} {
		b.Run(fmt.Sprint(size>>30, "GiB"), func(b *testing.B) {
			record, random := makeRecord('a', 128<<10-100, 0), rand.New(rand.NewPCG(1, 0))
			l, r, resuming := openFullLog(b, size, record)
			dead, frame := map[uint64]bool{}, codec{}.frameSize(record)
			var holds []time.Duration
			for b.Loop() {
				for range l.geometry.SegmentSize/frame - 1 {
					location, err := appendOne(l, record, tier.Written, 0)
					if errors.Is(err, tier.ErrBusy) {
						continue
					}
					testenv.Must(b, err)
					l.Publish(location)
					l.Commit(location)
				}
				for range 3 {
					n := random.IntN(len(l.segments))
					if location := makeLocation(l.startOf(n)+int64(headerSize+random.IntN(16)*frame), frame, 0); l.segments[n].isSealed && !dead[location] {
						dead[location] = true
						l.Invalidate(location)
					}
				}
				started := time.Now()
				n, _, ok := l.Choose(Limits{Full: 0.85, Roomy: 0.56})
				if holds = append(holds, time.Since(started)); !ok {
					continue
				}
				testenv.Must(b, r.Open(n))
				for batch := range r.Batches {
					for _, e := range batch {
						if !dead[e.Location] {
							l.Invalidate(e.Location)
						}
						delete(dead, e.Location)
					}
				}
				l.Free(n)
				l.EndChoice()
			}
			b.SetBytes(int64(l.geometry.SegmentSize))
			b.ReportMetric(resuming.Seconds(), "s-to-resume")
			b.ReportMetric(float64(slices.Max(holds).Microseconds()), "µs-longest-choice")
		})
	}
}
