package store

import (
	"context"
	"log/slog"

	"nhcd/internal/ledger"
	"nhcd/nhc/internal/wait"
)

// Begin follows the beginning of the run. From here on, a change that the ledger misses has the
// next start drop the file.
func (s *Store) Begin() {
	s.Log.SetMark(ledger.Heartbeat, 0) // the label now has its time, which is earlier if the clock has gone back
	s.Log.OnDistrust(s.excludeSoon)
}

// SetServing starts or ends the heartbeat, which says that clients are being served.
func (s *Store) SetServing(serving bool) {
	if s.serving.Store(serving); serving {
		s.Log.SetMark(ledger.Heartbeat, uint64(s.env.Run.NoteAlive()))
	}
}

// SetFlushAt records the Unix time of a delayed flush, or 0.
func (s *Store) SetFlushAt(at uint32) {
	s.flushMu.Lock()
	defer s.flushMu.Unlock()
	s.flushAt = at
	s.Log.SetMark(ledger.FlushAt, uint64(at))
}

// RunCheckpoints keeps the ledger's journal short, and calls done after each. It may hang with the device.
func (s *Store) RunCheckpoints(ctx context.Context, done func()) {
	for s.File.Ledger != nil {
		select {
		case <-ctx.Done():
			return
		case <-s.File.Ledger.CheckpointDue():
		}
		s.Log.Checkpoint()
		done()
	}
}

// IsCongested reports whether an invalidation had better wait, or soon it might wait for the device.
func (s *Store) IsCongested() bool { return s.File.Ledger != nil && s.File.Ledger.IsCongested() }

// Monitor keeps the heartbeat, looks for the failures that no read or write reports, and tries
// the device while it is out or slow. It may hang with the device.
func (s *Store) Monitor(ctx context.Context) {
	for wait.Sleep(ctx, s.env.Patience/3) {
		if s.serving.Load() {
			s.Log.SetMark(ledger.Heartbeat, uint64(s.env.Run.NoteAlive()))
		}
		s.writeBack.Tick(s.env.Clock.Now())
		truncated := s.File.File.CheckSize()
		if truncated != nil {
			s.takeOut(truncated, false)
			s.include() // without a label it would pass for someone else's file
		}
		if _, err := s.Device.Health(); err != nil {
			s.takeOut(err, false)
		}
		if s.File.File.LostWrites() {
			s.Log.Distrust()
		}
		if s.Log.Mend(); s.IsWell() || !s.Log.Trusted() || s.Device.Probe() != nil {
			continue
		}
		if s.NoteAnswer(); s.Failure() != nil && truncated == nil {
			s.rejoin()
		}
	}
}

// excludeSoon takes out a tier whose ledger has missed a change, and has the next start drop
// it. The client that has made the change is not answered meanwhile. This is the one time
// that an event loop waits for a device, so the wait is short.
func (s *Store) excludeSoon() {
	if s.takeOut(errLedger, false); s.excluding.Swap(true) {
		return
	}
	err := wait.Within(s.env.Patience/3, func() error {
		defer s.excluding.Store(false)
		if !s.env.Run.Exclude(s.File) {
			return errLedger
		}
		return nil
	})
	if err != nil && !s.warned.Swap(true) {
		slog.Error("cannot record that a tier has missed changes; if the server stops before it works again, erase its file",
			"tier", s.Name, "path", s.Path)
	}
}

// include has the next start keep a tier, if its ledger has all that it should.
func (s *Store) include() bool {
	s.flushMu.Lock()
	s.Log.SetMark(ledger.FlushAt, uint64(s.flushAt))
	s.flushMu.Unlock()
	included := s.env.Run.Include(s.File, s.Log.Trusted)
	if s.File.File.LostWrites() {
		s.Log.Distrust() // the failed sync may have been that of the ledger's pages
	}
	return included && s.Log.Trusted()
}

func (s *Store) rejoin() {
	if !s.include() {
		return
	}
	h := &s.health
	h.readErrors.Store(0)
	h.refusedSince.Store(0)
	h.unreadable.Store(false)
	h.warned.Store(false)
	if h.cause.Store(nil); !s.Log.Trusted() {
		s.takeOut(errLedger, false) // that has happened just now, and found the tier still out
		return
	}
	s.Log.Prod()
	slog.Info("tier works again", "tier", s.Name)
}
