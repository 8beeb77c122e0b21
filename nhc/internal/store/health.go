package store

import (
	"errors"
	"log/slog"
	"sync/atomic"
	"time"

	"nhcd/internal/seglog"
)

const (
	// MaxReadErrors is how many reads in a row may fail before the drive is taken out.
	MaxReadErrors = 8
	// Failures within badSpan of each other count once. They are of one flash page, which
	// many clients may be reading at a time.
	badSpan = 16 << 10
)

var errLedger = errors.New("its ledger cannot be written")

// health is whether a drive is in use. One that is out takes no writes, and if it is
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
	refusedAt    atomic.Int64 // and when it last did
}

// IsWell reports whether the drive is in, and keeps no reader waiting.
func (h *health) IsWell() bool { return h.Failure() == nil && !h.slow.Load() }

// IsUnreadable reports whether the drive is out because its reads fail.
func (h *health) IsUnreadable() bool { return h.unreadable.Load() }

// IsSlow reports whether a reader has given up on the drive, which has not answered since.
func (h *health) IsSlow() bool { return h.slow.Load() }

// AnswersReads reports whether a reader may expect an answer.
func (h *health) AnswersReads() bool { return !h.unreadable.Load() && !h.slow.Load() }

// Failure returns why the drive is out, or nil.
func (h *health) Failure() error {
	if cause := h.cause.Load(); cause != nil {
		return *cause
	}
	return nil
}

// refusedFor notes a write that found the log busy, and returns for how long it has been.
func (h *health) refusedFor(now time.Duration) time.Duration {
	if last := time.Duration(h.refusedAt.Swap(int64(now))); now-last > time.Second { // no one has asked meanwhile
		h.refusedSince.Store(0)
	}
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

// NoteRead takes a damaged record for the loss of that record, and not of the device.
func (d *Drive) NoteRead(offset int64, err error) {
	if err != nil {
		d.failedReads.Add(1)
	}
	switch h := &d.health; {
	case err == nil || errors.Is(err, seglog.ErrChecksum):
		if h.readErrors.Load() != 0 {
			h.readErrors.Store(0)
		}
	case h.readErrors.Load() == 0 || max(offset-h.failedAt.Load(), h.failedAt.Load()-offset) >= badSpan:
		if h.failedAt.Store(offset); h.readErrors.Add(1) >= MaxReadErrors {
			d.takeOut(err, true)
		}
	}
}

// NoteSilence is for a reader that has given up. It may be called on an event loop.
func (d *Drive) NoteSilence() {
	if !d.slow.Swap(true) {
		go slog.Warn("tier is not answering reads; its items miss until it does", "tier", d.Name, "path", d.Path)
	}
}

// NoteAnswer undoes NoteSilence.
func (d *Drive) NoteAnswer() {
	if d.slow.Load() && d.slow.Swap(false) {
		d.Log.Prod()
		go slog.Info("tier answers reads again", "tier", d.Name, "path", d.Path)
	}
}

// takeOut may be called on an event loop.
func (d *Drive) takeOut(cause error, unreadable bool) {
	if unreadable {
		d.unreadable.Store(true)
	}
	if d.cause.CompareAndSwap(nil, &cause) {
		go slog.Error("tier has failed, and is out until it works again", "tier", d.Name, "path", d.Path, "error", cause)
	}
}
