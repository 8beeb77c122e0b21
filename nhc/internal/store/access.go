package store

import (
	"context"
	"errors"
	"time"

	"nhcd/internal/item"
	"nhcd/internal/seglog"
	"nhcd/internal/tier"
	"nhcd/nhc/internal/wait"
)

// Append waits for the log to take a record. The wait is bounded, and shared: a store that has
// refused for too long is taken out.
func (s *Store) Append(ctx context.Context, record item.Record, arrival tier.Arrival) (location uint64, err error) {
	const pause = 200 * time.Microsecond
	for {
		if err := s.Failure(); err != nil {
			return 0, err
		}
		now := s.env.Clock.Now()
		location, err := s.Log.Append(record, arrival, s.env.Clock.UnixAt(now))
		switch {
		case err == nil:
			s.noteWrite()
			return location, nil
		case errors.Is(err, seglog.ErrTooLarge), errors.Is(err, seglog.ErrCornered), errors.Is(err, tier.ErrBusy) && s.OutOfSpace.Load():
			return 0, err
		case !errors.Is(err, tier.ErrBusy):
			s.writeErrors.Add(1)
			s.takeOut(err, false)
		case s.refusedFor(now) >= s.env.WritePatience:
			s.takeOut(err, false)
		case !wait.Sleep(ctx, pause):
			return 0, err
		}
	}
}

// AppendAll writes as many of some records as the log takes without waiting, and appends their
// locations to dst.
func (s *Store) AppendAll(dst []uint64, records []item.Record, now uint32) []uint64 {
	if s.Failure() != nil {
		return dst
	}
	locations := s.Log.AppendAll(dst, records, tier.Written, now)
	if len(locations) > len(dst) {
		s.noteWrite()
	}
	return locations
}

// ReadPinned waits for a record, but not for a device that has hung. It returns nil if it cannot
// have it, and the buffer to recycle.
func (s *Store) ReadPinned(location uint64) (item.Record, []byte) {
	read := new(tier.Read)
	if !s.Log.StartRead(location, read) {
		arrived, abandoned := make(chan struct{}), make(chan struct{})
		go func() {
			read.Perform()
			select {
			case arrived <- struct{}{}:
			case <-abandoned:
				s.Log.Unpin(location)
			}
		}()
		select {
		case <-arrived:
		case <-time.After(3 * s.env.Patience):
			close(abandoned)
			s.NoteSilence()
			return nil, nil
		}
	}
	record, _ := s.Log.FinishRead(location, read) // a client's read will deal with the damage
	return record, read.Buf
}

// AwaitReaders returns false if the reads of segment n have hung.
func (s *Store) AwaitReaders(ctx context.Context, n int) bool {
	for s.Log.Pinned(n) {
		if !s.AnswersReads() || !wait.Sleep(ctx, 100*time.Microsecond) {
			return false
		}
	}
	return true
}
