package store

import (
	"errors"
	"slices"
	"time"

	"nhcd/internal/seglog"
	"nhcd/internal/tier"
)

// Drives take turns, in proportion to their sizes, so that they fill and age alike and any set of
// items is spread over all. One that is busy loses its turn, so each takes no more than it can write.
//
// A drive that would have to evict is not used while another has room, unless that one is slow.

// Pause is how long a mover waits before it tries a busy store again.
const Pause = 200 * time.Microsecond

// An Appender is one mover's means of appending.
type Appender struct {
	Lane    int
	Arrival tier.Arrival
	Now     time.Duration
	// IsOptional says that no client waits for the record or its space.
	IsOptional bool
}

// TryAppend gives one drive as many of some records as it takes without waiting, and appends their
// locations to dst. If that is none, it returns why: tier.ErrBusy if it is worth trying again.
func (s *Store) TryAppend(dst []uint64, a Appender, writes []seglog.Write) (_ []uint64, err error) {
	var tried uint64
	for _, wantsRoom := range [...]bool{len(s.Drives) > 1, false} {
		mustWait := false
		for n := s.nextDrive(tried, wantsRoom); n >= 0; n = s.nextDrive(tried, wantsRoom) {
			d := s.Drives[n]
			locations, refusal := d.TryAppend(dst, a, writes)
			if refusal == nil {
				s.noteTurn(d, writes[:len(locations)-len(dst)])
				if a.IsOptional {
					s.copiedAt.Store(int64(a.Now))
				}
				return locations, nil
			}
			if tried |= 1 << n; !errors.Is(err, tier.ErrBusy) {
				err = refusal
			}
			mustWait = mustWait || errors.Is(refusal, tier.ErrBusy) && !s.isSlow(d)
		}
		if mustWait {
			break
		}
	}
	if errors.Is(err, tier.ErrBusy) && !a.IsOptional {
		s.noteRefusal(a.Now)
	}
	return dst, err
}

// nextDrive returns the one whose turn it is, among those that have not been tried, or -1.
func (s *Store) nextDrive(tried uint64, wantsRoom bool) int {
	next := -1
	for n, d := range s.Drives {
		if tried>>n&1 == 0 && (next < 0 || d.pass.Load() < s.Drives[next].pass.Load()) && (!wantsRoom || d.hasRoom()) {
			next = n
		}
	}
	return next
}

// noteTurn moves a drive on by the share of it that has been written. One that has had to be left out
// may catch up by a few segments, and no more, or it would then take every write for long.
func (s *Store) noteTurn(d *Drive, writes []seglog.Write) {
	const segments = 8
	if len(s.Drives) == 1 {
		return
	}
	before := d.pass.Load()
	d.pass.Add(int64(seglog.SizeOf(writes)) * d.stride)
	for _, other := range s.Drives {
		if least := before - segments*int64(other.File.Geometry.SegmentSize)*other.stride; other.pass.Load() < least {
			other.pass.Store(least)
		}
	}
}

func (s *Store) isSlow(d *Drive) bool {
	const noticeable, factor = 10 * time.Millisecond, 3
	own := d.Device.WriteTime()
	return own > noticeable && slices.ContainsFunc(s.Drives, func(other *Drive) bool {
		return other.Failure() == nil && other.Device.WriteTime() > 0 && other.Device.WriteTime()*factor < own
	})
}

func (d *Drive) hasRoom() bool {
	return d.Failure() == nil && !d.OutOfSpace.Load() && d.Log.HasRoom(d.env.MaxLive)
}

// ErrTimeout means that a drive takes no writes: it has refused them for too long, or can free no space.
var ErrTimeout = errors.New("it has no room for writes")

// TryAppend is the store's, for this drive alone. One that has refused for too long is taken out.
func (d *Drive) TryAppend(dst []uint64, a Appender, writes []seglog.Write) ([]uint64, error) {
	if err := d.Failure(); err != nil {
		return dst, err
	}
	locations, err := d.Log.Append(dst, a.Lane, writes, a.Arrival, d.env.Clock.UnixAt(a.Now))
	switch {
	case len(locations) > len(dst):
		d.noteWrite()
		d.count(writes[:len(locations)-len(dst)], a.Arrival)
		return locations, nil // the next try meets any error again
	case errors.Is(err, seglog.ErrTooLarge), errors.Is(err, seglog.ErrCornered):
	case !errors.Is(err, tier.ErrBusy):
		d.failedWrites.Add(1)
		d.takeOut(err, false)
	case d.OutOfSpace.Load():
		err = ErrTimeout
	case d.refusedFor(a.Now) >= d.env.WritePatience:
		err = ErrTimeout
		d.takeOut(err, false)
	}
	return dst, err
}

func (d *Drive) count(writes []seglog.Write, arrival tier.Arrival) {
	bytes := uint64(seglog.SizeOf(writes))
	d.Appended.Records.Add(uint64(len(writes)))
	if d.Appended.Bytes.Add(bytes); arrival == tier.Kept {
		d.Appended.KeptBytes.Add(bytes)
	}
}
