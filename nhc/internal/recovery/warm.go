package recovery

import (
	"context"
	"errors"
	"log/slog"
	"math"
	"slices"
	"sync/atomic"
	"time"

	"nhcd/internal/index"
	"nhcd/internal/item"
	"nhcd/internal/source"
	"nhcd/internal/tier"
	"nhcd/nhc/internal/count"
	"nhcd/nhc/internal/movers"
	"nhcd/nhc/internal/store"
)

// These end a warming early.
var (
	errFull    = errors.New("the cache is full")
	errFlushed = errors.New("a client has flushed the cache")
)

// A warming copies another server's items into DRAM, from where they sink as any others do.
type warming struct {
	*Recovery
	ctx     context.Context
	stop    context.CancelFunc
	evictor *movers.Evictor
	lastCAS *atomic.Uint64
	hashes  []uint64 // scratch
}

// WarmFrom has Run copy the items of a source, unless something of the last run is kept: what its clients
// have deleted would come back. It follows Prepare, and reports whether Run will.
func (r *Recovery) WarmFrom(ctx context.Context, s *source.Source, evictor *movers.Evictor, lastCAS *atomic.Uint64) bool {
	if r.memoryFile != nil && r.memoryFile.Kept || slices.ContainsFunc(r.catalog.Drives, func(d *store.Drive) bool { return d.File.Kept }) {
		slog.Warn("warm_from is not used, as the start is not cold; remove it, or set restart: cold", "source", s.Address.String())
		return false
	}
	r.source, r.warming = s, &warming{Recovery: r, evictor: evictor, lastCAS: lastCAS}
	r.warming.ctx, r.warming.stop = context.WithCancel(ctx)
	return true
}

func (w *warming) run() {
	from, started := slog.String("source", w.source.Address.String()), time.Now()
	slog.Info("warming", from)
	err := w.source.Copy(w.ctx, w)
	switch log := slog.With(from, "items", w.Items(), "seconds", math.Round(10*time.Since(started).Seconds())/10); {
	case err == nil:
		log.Info("warming is done")
	case w.ctx.Err() != nil:
		log.Info("warming ends with the server")
	case errors.Is(err, errFull) || errors.Is(err, errFlushed):
		log.Info("warming ends early", "reason", err)
	default:
		log.Error("cannot warm from the source, and goes on with what it has", "error", err)
	}
}

// Lacks implements source.Destination.
func (w *warming) Lacks(key []byte) bool {
	var e index.Entry
	hash := w.catalog.Hash(key)
	shard := w.catalog.Index.Lock(hash)
	defer shard.Unlock()
	shard.Find(hash, &e)
	return e.Empty() && w.catalog.Admits(hash)
}

// Expect implements source.Destination.
func (w *warming) Expect(keys [][]byte) {
	w.hashes = w.hashes[:0]
	for _, key := range keys {
		w.hashes = append(w.hashes, w.catalog.Hash(key))
	}
	for _, hash := range w.hashes {
		w.catalog.Index.PrefetchToChange(hash)
	}
}

// Take implements source.Destination. It never has an item evicted.
func (w *warming) Take(it *source.Item) error {
	c := w.catalog
	meta := item.Meta{Flags: it.Flags, Marks: it.Marks, ValueSize: len(it.Value)}
	if meta.Accessed = c.Clock.Unix(); it.Life > 0 {
		meta.Expiry = meta.Accessed + uint32(min(it.Life, int64(math.MaxUint32-meta.Accessed)))
	}
	size := item.Size(it.Key, meta)
	if !c.CouldFit(size) {
		return nil
	}
	for hash := c.Hash(it.Key); ; {
		if c.IsLoadingVoid() {
			return errFlushed
		}
		if w.leavesRoom(size) {
			if isDone, err := w.store(hash, it, meta); isDone {
				return err
			}
		}
		if err := w.makeRoom(); err != nil {
			return err
		}
	}
}

// leavesRoom keeps some for clients, and for the index to grow into.
func (w *warming) leavesRoom(size int) bool {
	room := &w.catalog.Room
	return w.evictor.DRAM().Room()-room.Claimed() >= int64(size)+room.Reserve/2
}

func (w *warming) store(hash uint64, it *source.Item, meta item.Meta) (isDone bool, _ error) {
	c := w.catalog
	var e index.Entry
	shard := c.Index.Lock(hash)
	defer shard.Unlock()
	if shard.Find(hash, &e); !e.Empty() || !c.Admits(hash) {
		return true, nil
	}
	if shard.Full() {
		return true, errFull
	}
	if !w.noCAS {
		meta.CAS, shard.Numbers.Last = w.lastCAS.Add(1), shard.Numbers.End // later ones of the key must be higher
	}
	if !w.evictor.StoreInDRAM(shard, &e, hash, it.Key, meta, it.Value, tier.Written) {
		return false, nil
	}
	w.items.Add(1)
	w.evictor.Counters.Tiers[0].Wrote(item.Size(it.Key, meta))
	return true, nil
}

func (w *warming) makeRoom() error {
	c := w.catalog
	switch {
	case w.ctx.Err() != nil:
		return w.ctx.Err()
	case w.evictor.Compact():
	case c.IsLast(0) || w.evictor.IsCrowdedBelow() || w.hasLostAny() || !w.evictor.ForceRoom():
		return errFull
	}
	return nil
}

// hasLostAny reports whether the tiers below have had to drop an item, so that each more would cost another.
func (w *warming) hasLostAny() bool {
	counts := &w.catalog.Counts
	return counts.Dropped(count.Full)+counts.Dropped(count.Timeout)+counts.Dropped(count.WriteBudget) > 0
}
