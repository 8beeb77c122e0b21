package nhc

import (
	"errors"
	"log/slog"
	"sync/atomic"
	"time"

	"nhcd/internal/ledger"
	"nhcd/internal/seglog"
	"nhcd/nhc/internal/wait"
)

const (
	// maxReadErrors is how many reads in a row may fail before the tier is taken out.
	maxReadErrors = 8
	// Failures within badSpan of each other count once. They are of one flash page, which
	// many clients may be reading at a time.
	badSpan = 16 << 10
)

var errLedger = errors.New("its ledger cannot be written")

// health is whether a lower tier is in use. One that is out takes no writes, and if it is
// unreadable, gets pass it over. One that is slow has kept some reader waiting for too long,
// and is passed over by that reader alone. In every case its copies stay in the index, which
// goes on deciding what is current, so nothing in it goes stale and nothing is lost.
type health struct {
	cause        atomic.Pointer[error] // nil while the tier is in
	unreadable   atomic.Bool
	slow         atomic.Bool
	excluding    atomic.Bool
	warned       atomic.Bool
	readErrors   atomic.Int32 // in a row
	failedAt     atomic.Int64 // the offset of the last of those
	refusedSince atomic.Int64 // when the log began to refuse writes, or 0
}

func (h *health) isWell() bool { return h.failure() == nil && !h.slow.Load() }

// answersReads reports whether a reader may expect an answer.
func (h *health) answersReads() bool { return !h.unreadable.Load() && !h.slow.Load() }

func (h *health) failure() error {
	if cause := h.cause.Load(); cause != nil {
		return *cause
	}
	return nil
}

// refusedFor notes a write that found the log busy, and returns for how long it has been.
func (h *health) refusedFor(now time.Duration) time.Duration {
	h.refusedSince.CompareAndSwap(0, int64(now))
	if since := h.refusedSince.Load(); since != 0 {
		return now - time.Duration(since)
	}
	return 0
}

func (h *health) noteWrite() {
	if h.refusedSince.Load() != 0 {
		h.refusedSince.Store(0)
	}
}

// noteRead takes a damaged record for the loss of that record, and not of the device.
func (l *level) noteRead(offset int64, err error) {
	switch h := &l.health; {
	case err == nil || errors.Is(err, seglog.ErrChecksum):
		if h.readErrors.Load() != 0 {
			h.readErrors.Store(0)
		}
	case h.readErrors.Load() == 0 || max(offset-h.failedAt.Load(), h.failedAt.Load()-offset) >= badSpan:
		if h.failedAt.Store(offset); h.readErrors.Add(1) >= maxReadErrors {
			l.takeOut(err, true)
		}
	}
}

// noteSilence and noteAnswer may be called on an event loop.
func (l *level) noteSilence() {
	if !l.health.slow.Swap(true) {
		go slog.Warn("tier is not answering reads; its items miss until it does", "tier", l.Name)
	}
}

func (l *level) noteAnswer() {
	if l.health.slow.Load() && l.health.slow.Swap(false) {
		l.log.Prod()
		go slog.Info("tier answers reads again", "tier", l.Name)
	}
}

// takeOut may be called on an event loop.
func (l *level) takeOut(cause error, unreadable bool) {
	if unreadable {
		l.health.unreadable.Store(true)
	}
	if l.health.cause.CompareAndSwap(nil, &cause) {
		go slog.Error("tier has failed, and is out until it works again", "tier", l.Name, "error", cause)
	}
}

// runWarden keeps the heartbeat of tier t, looks for the failures that no read or write
// reports, and tries the device while it is out or slow. It may hang with the device.
func (c *Cache) runWarden(t int) {
	l := c.levels[t]
	for wait.Sleep(c.ctx, c.patience/3) {
		if c.serving.Load() {
			l.log.SetMark(ledger.Heartbeat, c.run.NoteAlive())
		}
		l.writeBack.Tick(c.clock.Now())
		truncated := l.store.File.CheckSize()
		if truncated != nil {
			l.takeOut(truncated, false)
			c.include(l) // without a label it would pass for someone else's file
		}
		if _, err := l.device.Health(); err != nil {
			l.takeOut(err, false)
		}
		if l.store.File.LostWrites() {
			l.log.Distrust()
		}
		if l.log.Mend(); l.health.isWell() || !l.log.Trusted() || l.device.Probe() != nil {
			continue
		}
		if l.noteAnswer(); l.health.failure() != nil && truncated == nil {
			c.rejoin(l)
		}
	}
}

// excludeSoon takes out a tier whose ledger has missed a change, and has the next start drop
// it. The client that has made the change is not answered meanwhile. This is the one time
// that an event loop waits for a device, so the wait is short.
func (c *Cache) excludeSoon(l *level) {
	if l.takeOut(errLedger, false); l.health.excluding.Swap(true) {
		return
	}
	err := wait.Within(c.patience/3, func() error {
		defer l.health.excluding.Store(false)
		if !c.run.Exclude(l.store) {
			return errLedger
		}
		return nil
	})
	if err != nil && !l.health.warned.Swap(true) {
		slog.Error("cannot record that a tier has missed changes; if the server stops before it works again, erase its file",
			"tier", l.Name, "path", l.Path)
	}
}

// include has the next start keep a tier, if its ledger has all that it should.
func (c *Cache) include(l *level) bool {
	c.flushMu.Lock()
	l.log.SetMark(ledger.FlushAt, c.flushAt.Load())
	c.flushMu.Unlock()
	included := c.run.Include(l.store, l.log.Trusted)
	if l.store.File.LostWrites() {
		l.log.Distrust() // the failed sync may have been that of the ledger's pages
	}
	return included && l.log.Trusted()
}

func (c *Cache) rejoin(l *level) {
	if !c.include(l) {
		return
	}
	h := &l.health
	h.readErrors.Store(0)
	h.refusedSince.Store(0)
	h.unreadable.Store(false)
	h.warned.Store(false)
	if h.cause.Store(nil); !l.log.Trusted() {
		l.takeOut(errLedger, false) // that has happened just now, and found the tier still out
		return
	}
	l.log.Prod()
	slog.Info("tier works again", "tier", l.Name)
}
