package nhc

import (
	"bytes"
	"errors"
	"log/slog"
	"runtime"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"nhcd/internal/arena"
	"nhcd/internal/buffer"
	"nhcd/internal/index"
	"nhcd/internal/item"
	"nhcd/internal/seglog"
	"nhcd/internal/tier"
	"nhcd/internal/tierfile"
	"nhcd/nhc/internal/count"
)

const (
	// Recovery reads some segments while it enters others, even on one core.
	minRecoverers, maxRecoverers = 4, 16
	progressPeriod               = 2 * time.Second
)

// recoverTiers rebuilds the index from the tiers that are kept. A record that is live in
// a ledger is the latest version of its item, so no two need comparing, and the order
// does not matter.
func (c *Cache) recoverTiers() error {
	records := 0
	for _, l := range c.catalog.Stores[1:] {
		records += l.Unrecovered.Records
	}
	c.catalog.Index.Reserve(records)
	for t, l := range c.catalog.Stores {
		if t > 0 && l.File.Kept {
			if err := c.recoverTier(t, l.Unrecovered.Segments); err != nil {
				return err
			}
			l.Unrecovered.Segments = nil
		}
	}
	return nil
}

func (c *Cache) recoverTier(t int, segments []int) error {
	l, started := c.catalog.Stores[t], c.catalog.Clock.Now()
	log := slog.With("tier", l.Name)
	log.Info("recovering", "segments", len(segments))
	recoverers := min(max(runtime.NumCPU(), minRecoverers), maxRecoverers)
	size := l.Device.Geometry().SegmentSize
	memory, err := arena.New(recoverers * size)
	if err != nil {
		return err
	}

	var (
		running              sync.WaitGroup
		next, items, missing atomic.Int64
		reported             atomic.Int64
	)
	reported.Store(int64(started))
	for i := range recoverers {
		running.Go(func() {
			r := seglog.Recovery{Buf: memory.Bytes[i*size:][:size], Now: c.catalog.Clock.Unix()}
			for done := next.Add(1) - 1; done < int64(len(segments)); done = next.Add(1) - 1 {
				if err := l.Log.Recover(segments[done], &r); err != nil {
					c.shared.Tiers[t].Errors.Add(1)
					log.Error("cannot read a segment, and drops its items", "segment", segments[done], "error", err)
				}
				items.Add(c.enter(t, r.Found, r.Now))
				if last, now := reported.Load(), c.catalog.Clock.Now(); now-time.Duration(last) > progressPeriod && reported.CompareAndSwap(last, int64(now)) {
					log.Info("recovering", "percent", 100*done/int64(len(segments)), "items", items.Load())
				}
			}
			missing.Add(int64(r.Missing))
		})
	}
	running.Wait()

	// After a clean stop no write buffer was open, so what is missing is damaged.
	if l.File.File.Found.State == tierfile.Stopped {
		c.shared.Tiers[t].Errors.Add(uint64(missing.Load()))
		c.shared.Evict(t, count.Error, int(missing.Load()))
	}
	log.Info("recovered", "items", items.Load(), "unwritten_or_damaged", missing.Load(), "seconds", (c.catalog.Clock.Now() - started).Round(time.Millisecond).Seconds())
	return memory.Close()
}

// enter puts a segment's records into the index, a few cache misses at a time.
func (c *Cache) enter(t int, found []seglog.Found, now uint32) (items int64) {
	var hashes [32]uint64
	for batch := range slices.Chunk(found, len(hashes)) {
		for i := range batch {
			hashes[i] = c.catalog.Hash(batch[i].Record.Key())
			c.catalog.Index.Prefetch(hashes[i])
		}
		for i, f := range batch {
			if !c.isServable(f.Record, now) {
				c.catalog.Stores[t].Log.Invalidate(f.Location)
				continue
			}
			var e index.Entry
			shard := c.catalog.Index.Lock(hashes[i])
			shard.Find(hashes[i], &e)
			for above := range t {
				if e.Has(above) && !c.isCopyOf(above, e.Location(above), f.Record) {
					shard.Remove(&e, above)
				}
			}
			shard.Put(&e, t, f.Location)
			shard.Unlock()
			items++
		}
	}
	return items
}

// isServable rules out an item that has died or may have, that a smaller DRAM could not take,
// or that was stored without a CAS and so could never be swapped.
func (c *Cache) isServable(record item.Record, now uint32) bool {
	alive := !item.Expired(record.Expiry(), now) && (record.Expiry() == 0 || !c.run.DropMortals)
	return alive && int64(record.Size()) <= c.DRAMSize()/2 && (c.noCAS || record.Meta().CAS != 0)
}

// isCopyOf reports whether a record is known to have another's key. All copies in an
// entry must, and two keys may share a fingerprint under this run's seed. If finding out
// would take a read of a device, the upper copy is not worth it.
func (c *Cache) isCopyOf(t int, location uint64, other item.Record) bool {
	log := c.catalog.Stores[t].Log
	var read tier.Read
	log.Pin(location)
	if !log.StartRead(location, &read) {
		read.Err = errors.ErrUnsupported
	}
	defer buffer.Put(read.Buf)
	record, err := log.FinishRead(location, &read)
	return err == nil && bytes.Equal(record.Key(), other.Key())
}
