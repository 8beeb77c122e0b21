package store

import (
	"context"
	"errors"
	"time"

	"nhcd/internal/buffer"
	"nhcd/internal/item"
	"nhcd/internal/seglog"
	"nhcd/internal/tier"
	"nhcd/nhc/internal/wait"
)

// Append waits for the log to take a record. The wait is bounded, and shared: a store that has
// refused for too long is taken out.
func (s *Store) Append(ctx context.Context, lane int, w seglog.Write, arrival tier.Arrival) (location uint64, err error) {
	const pause = 200 * time.Microsecond
	for {
		if err := s.Failure(); err != nil {
			return 0, err
		}
		now := s.env.Clock.Now()
		locations, err := s.Log.Append(make([]uint64, 0, 1), lane, []seglog.Write{w}, arrival, s.env.Clock.UnixAt(now))
		switch {
		case err == nil:
			s.noteWrite()
			return locations[0], nil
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
func (s *Store) AppendAll(dst []uint64, lane int, writes []seglog.Write, now uint32) []uint64 {
	if s.Failure() != nil {
		return dst
	}
	locations, _ := s.Log.Append(dst, lane, writes, tier.Written, now) // Append will meet the same error
	if len(locations) > len(dst) {
		s.noteWrite()
	}
	return locations
}

// ReadHead waits for the head of a pinned record, but not for a device that has hung. It returns a
// buffer to recycle, or nil.
func (s *Store) ReadHead(location uint64) item.Record {
	read, onlyHead := new(tier.Read), s.Log.HasHead(location)
	if !s.Log.StartRead(location, onlyHead, read) {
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
			return nil
		}
	}
	defer buffer.Put(read.Buf)
	record, err := s.Log.FinishRead(location, onlyHead, read)
	if err != nil { // a client's read will deal with the damage
		return nil
	}
	return buffer.Append(nil, record[:record.HeadSize()])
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
