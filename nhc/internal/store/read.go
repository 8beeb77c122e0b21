package store

import (
	"context"
	"time"

	"nhcd/internal/buffer"
	"nhcd/internal/item"
	"nhcd/internal/tier"
	"nhcd/internal/wait"
)

// ReadHead waits for the head of a pinned record, but not for a device that has hung. It returns a
// buffer to recycle, or nil.
func (d *Drive) ReadHead(location uint64) item.Record {
	read, onlyHead := new(tier.Read), d.Log.HasHead(location)
	if !d.Log.StartRead(location, onlyHead, read) {
		arrived, abandoned := make(chan struct{}), make(chan struct{})
		go func() {
			read.Perform()
			select {
			case arrived <- struct{}{}:
			case <-abandoned:
				d.Log.Unpin(location)
			}
		}()
		select {
		case <-arrived:
		case <-time.After(3 * d.env.Patience):
			close(abandoned)
			d.NoteSilence()
			return nil
		}
	}
	defer buffer.Put(read.Buf)
	record, err := d.Log.FinishRead(location, onlyHead, read)
	if err != nil { // a client's read will deal with the damage
		return nil
	}
	return buffer.Append(nil, record[:record.HeadSize()])
}

// AwaitReaders returns false if the reads of segment n have hung.
func (d *Drive) AwaitReaders(ctx context.Context, n int) bool {
	for d.Log.Pinned(n) {
		if !d.AnswersReads() || !wait.Sleep(ctx, 100*time.Microsecond) {
			return false
		}
	}
	return true
}
