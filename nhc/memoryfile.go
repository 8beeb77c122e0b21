package nhc

import (
	"bufio"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"runtime/debug"

	"nhcd/internal/arena"
	"nhcd/internal/buffer"
	"nhcd/internal/index"
	"nhcd/internal/item"
	"nhcd/internal/seglog"
	"nhcd/internal/tier"
)

// The memory file of -e holds the items that were only in DRAM at a clean stop, as one
// run of frames after its label. While the server runs it is empty, so that on a RAM
// disk it costs no memory.

// errUnflushed means that the memory file must not be labelled as stopped.
var errUnflushed = errors.New("DRAM was not saved")

func (c *Cache) saveMemoryFile() error {
	s := c.memoryFile
	if err := s.File.Empty(s.Geometry); err != nil {
		return fmt.Errorf("-e: %w: %w", errUnflushed, err)
	}
	out := bufio.NewWriterSize(io.NewOffsetWriter(s.File, s.Geometry.Start), 1<<20)
	var frame []byte
	items := c.newMover().eachOnlyInDRAM(func(p *parcel) {
		frame = seglog.AppendFrame(frame[:0], s.Geometry.Salt, p.record)
		_, _ = out.Write(frame) // Flush reports it
	})
	unwritten := out.Flush()
	if err := s.File.Flush(s.Geometry); err != nil {
		return fmt.Errorf("-e: %w: %w", errUnflushed, err)
	}
	// What did fit on a full disk is as current as the rest would have been.
	if unwritten != nil {
		return fmt.Errorf("-e: not every item was saved: %w", unwritten)
	}
	slog.Info("saved DRAM to the memory file", "items", items)
	return nil
}

func (c *Cache) loadMemoryFile() {
	s := c.memoryFile
	if s == nil {
		return
	}
	var err error
	if s.Kept {
		err = c.newMover().load(s.File.Memory, s.Geometry)
	}
	if err := errors.Join(err, s.File.Empty(s.Geometry)); err != nil {
		slog.Error("cannot read all of the memory file", "error", err)
	}
}

func (m *mover) load(memory []byte, g tier.Geometry) (err error) {
	defer arena.CatchFault(debug.SetPanicOnFault(true), &err)
	items, now := 0, m.clock.Unix()
	for _, record := range seglog.Frames(memory, int(g.Start), g.Salt) {
		// The copy takes any fault before a lock is held.
		if m.record = buffer.Append(m.record[:0], record); m.isServable(m.record, now) && m.restore(m.record) {
			items++
		}
	}
	slog.Info("recovered the memory file", "items", items)
	return nil
}

// restore puts an item into DRAM, making room as any write would.
func (m *mover) restore(record item.Record) bool {
	hash := m.hash(record.Key())
	for {
		var e index.Entry
		shard := m.index.Lock(hash)
		shard.Find(hash, &e)
		wanted := e.Empty() && m.hasSlot(shard)
		location, stored := uint64(0), false
		if wanted {
			location, stored = m.dram.Store(hash, record.Key(), record.Meta(), record.Value(), tier.Written)
		}
		if stored {
			shard.Put(&e, 0, location)
		}
		if shard.Unlock(); stored || !wanted {
			return stored
		}
		// Making room uses the scratch that the record is in.
		if other := (&mover{Cache: m.Cache, counters: m.counters}); !other.compact() && !other.evictBatch() {
			return false
		}
	}
}
