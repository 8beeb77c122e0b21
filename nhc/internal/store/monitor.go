package store

import (
	"context"
	"log/slog"

	"nhcd/internal/ledger"
	"nhcd/internal/wait"
)

// Begin follows the beginning of the run. From here on, a change that the ledger misses has the
// next start drop the file.
func (d *Drive) Begin() {
	d.Log.SetMark(ledger.Heartbeat, 0) // the label now has its time, which is earlier if the clock has gone back
	d.Log.OnDistrust(d.excludeSoon)
}

// SetServing starts or ends the heartbeat, which says that clients are being served.
func (d *Drive) SetServing(serving bool) {
	if d.serving.Store(serving); serving {
		d.Log.SetMark(ledger.Heartbeat, uint64(d.env.Run.NoteAlive()))
	}
}

// SetFlushAt records the Unix time of a delayed flush, or 0.
func (d *Drive) SetFlushAt(at uint32) {
	d.flushMu.Lock()
	defer d.flushMu.Unlock()
	d.flushAt = at
	d.Log.SetMark(ledger.FlushAt, uint64(at))
}

// RunCheckpoints keeps the ledger's journal short, and calls done after each. It may hang with the device.
func (d *Drive) RunCheckpoints(ctx context.Context, done func()) {
	for d.File.Ledger != nil {
		select {
		case <-ctx.Done():
			return
		case <-d.File.Ledger.CheckpointDue():
		}
		d.Log.Checkpoint()
		done()
	}
}

// IsCongested reports whether an invalidation had better wait, or soon it might wait for the device.
func (d *Drive) IsCongested() bool { return d.File.Ledger != nil && d.File.Ledger.IsCongested() }

// Monitor keeps the heartbeat, looks for the failures that no read or write reports, and tries
// the device while it is out or slow. It may hang with the device.
func (d *Drive) Monitor(ctx context.Context) {
	if d.IsVolatile() {
		d.monitorMemory(ctx)
		return
	}
	for wait.Sleep(ctx, d.env.Patience/3) {
		if d.serving.Load() {
			d.Log.SetMark(ledger.Heartbeat, uint64(d.env.Run.NoteAlive()))
		}
		d.writeBack.Tick(d.env.Clock.Now())
		truncated := d.File.File.CheckSize()
		if truncated != nil {
			d.takeOut(truncated, false)
			d.include() // without a label it would pass for someone else's file
		}
		if _, err := d.Device.Health(); err != nil {
			d.takeOut(err, false)
		}
		if d.File.File.LostWrites() {
			d.Log.Distrust()
		}
		if d.Log.Mend(); d.IsWell() || !d.Log.Trusted() || d.Device.Probe() != nil {
			continue
		}
		if d.NoteAnswer(); d.Failure() != nil && truncated == nil {
			d.rejoin()
		}
	}
}

// excludeSoon takes out a tier whose ledger has missed a change, and has the next start drop
// it. The client that has made the change is not answered meanwhile. This is the one time
// that an event loop waits for a device, so the wait is short.
func (d *Drive) excludeSoon() {
	if d.takeOut(errLedger, false); d.excluding.Swap(true) {
		return
	}
	err := wait.Within(d.env.Patience/3, func() error {
		defer d.excluding.Store(false)
		if !d.env.Run.Exclude(d.File) {
			return errLedger
		}
		return nil
	})
	if err != nil && !d.warned.Swap(true) {
		slog.Error("cannot record that a tier has missed changes; if the server stops before it works again, erase its file",
			"tier", d.Name, "path", d.Path)
	}
}

// include has the next start keep a tier, if its ledger has all that it should.
func (d *Drive) include() bool {
	d.flushMu.Lock()
	d.Log.SetMark(ledger.FlushAt, uint64(d.flushAt))
	d.flushMu.Unlock()
	included := d.env.Run.Include(d.File, d.Log.Trusted)
	if d.File.File.LostWrites() {
		d.Log.Distrust() // the failed sync may have been that of the ledger's pages
	}
	return included && d.Log.Trusted()
}

func (d *Drive) rejoin() {
	if !d.include() {
		return
	}
	h := &d.health
	h.readErrors.Store(0)
	h.refusedSince.Store(0)
	h.unreadable.Store(false)
	h.warned.Store(false)
	if h.cause.Store(nil); !d.Log.Trusted() {
		d.takeOut(errLedger, false) // that has happened just now, and found the tier still out
		return
	}
	d.Log.Prod()
	slog.Info("tier works again", "tier", d.Name, "path", d.Path)
}
