// Package store is one tier below DRAM: its file, device and log, its health and its wear.
//
// It knows records and their locations, and not which of them are current, nor any other tier.
// Event loops only read from it and report to it. Movers append, and may wait.
//
// Lock order: Store.flushMu, then what package seglog takes.
package store

import (
	"errors"
	"fmt"
	"sync"
	"sync/atomic"
	"time"

	"nhcd/flashtier"
	"nhcd/internal/clock"
	"nhcd/internal/config"
	"nhcd/internal/ledger"
	"nhcd/internal/restart"
	"nhcd/internal/seglog"
	"nhcd/internal/tier"
	"nhcd/nhc/internal/endurance"
	"nhcd/pmemtier"
)

// An Env is what a store is told of the process around it.
type Env struct {
	Run   *restart.Run
	Clock *clock.Clock
	// Patience is how long a device may take, and WritePatience how long this store may refuse writes.
	Patience, WritePatience time.Duration
	// Lanes is how many goroutines would like to append at once, and LaneMemory what that may cost.
	Lanes, LaneMemory int
	// Wrap, if not nil, stands between the log and its device. Tests use it.
	Wrap func(name string, d tier.Device) tier.Device
}

// A Store is safe for concurrent use.
type Store struct {
	config.Tier
	File   *restart.Store
	Device tier.Device
	Log    *seglog.Log
	Gate   *endurance.Gate // nil unless it is flash
	// Unrecovered are the segments that a recovery has to read, the oldest first.
	Unrecovered []int32
	// OutOfSpace says that evictions are off, and the reclaimer can free nothing.
	OutOfSpace atomic.Bool

	health
	env         Env
	writeBack   *ledger.WriteBack // nil unless it is flash, with a ledger
	serving     atomic.Bool
	writeErrors atomic.Uint64

	flushMu sync.Mutex
	flushAt uint32
}

// Open follows the planning of the run, which settles the file's geometry.
func Open(cfg config.Tier, file *restart.Store, env Env) (*Store, error) {
	s := &Store{Tier: cfg, File: file, env: env, flushAt: env.Run.FlushAt}
	if err := s.openLog(); err != nil {
		return nil, errors.Join(err, s.Close())
	}
	if file.Kept {
		if s.resume() != nil {
			env.Run.Drop(file, "a part of its ledger can be neither read nor written")
			if err := s.Close(); err != nil {
				return nil, err
			}
			return Open(cfg, file, env)
		}
	}
	if s.Kind == config.Flash && file.Ledger != nil {
		s.writeBack = file.Ledger.MeterWriteBack()
	}
	s.Gate = endurance.New(cfg, s, file.Geometry.SegmentSize)
	return s, nil
}

func (s *Store) resume() (err error) {
	f, label := s.File, s.File.File.Found
	s.Unrecovered, err = s.Log.Resume(seglog.Past{Segments: label.Geometry.Segments, Floor: f.Floor, Format1Until: f.Format1Until, IsFormat1: label.IsFormat1})
	f.Format1Until = s.Log.Format1Until()
	return err
}

func (s *Store) openLog() (err error) {
	// A lane has some segments open or in reserve, which must be a small share.
	const segmentsPerLane = 256
	file, g := s.File.File, s.File.Geometry
	g.Lanes = min(s.env.LaneMemory/((g.WriteBuffers()+1)*g.SegmentSize), s.env.Lanes, g.Segments/segmentsPerLane)
	if s.Kind == config.PMEM {
		s.Device = pmemtier.New(file, g)
	} else if s.Device, err = flashtier.New(file, g, s.DirectIO, s.File.Ledger != nil); err != nil {
		return err
	}
	if s.env.Wrap != nil {
		s.Device = s.env.Wrap(s.Name, s.Device)
	}
	s.Log, err = seglog.New(s.Device, s.File.Ledger)
	return err
}

// Memory returns what the store takes once it is busy: its table of segments, one for each lane to
// reclaim, and on flash those that are being written.
func (s *Store) Memory() int64 {
	g, segments := s.Device.Geometry(), s.Log.Lanes()
	if s.Kind == config.Flash {
		segments += g.WriteBuffers()
	}
	return int64(segments*g.SegmentSize) + s.Log.Memory()
}

// NoteRecords tells the next start how many records it will find, which LastRecords then returns.
func (s *Store) NoteRecords(records int64) { s.Log.SetMark(ledger.Records, uint64(records)) }

// LastRecords returns about how many records a recovery will find.
func (s *Store) LastRecords() int64 {
	if len(s.Unrecovered) == 0 {
		return 0
	}
	records, _ := s.File.Ledger.Mark(ledger.Records) // it is only a hint
	return int64(records)
}

// Full reports whether the store makes room by evicting.
func (s *Store) Full() bool { return s.Log.Full() }

// Written returns the bytes that have gone to the device, LedgerWritten included.
func (s *Store) Written() int64 { return s.Log.Written() + s.LedgerWritten() }

// LedgerWritten returns an estimate of what restart safety has cost a flash device.
func (s *Store) LedgerWritten() int64 { return s.writeBack.Bytes() }

// Faults returns how many writes have failed, and whether the store is in working order.
func (s *Store) Faults() (faults uint64, isWell bool) {
	lost, failure := s.Device.Health()
	return lost + s.writeErrors.Load() + s.Log.Faults(), failure == nil && s.IsWell()
}

// Flush puts all that the store holds on the medium, or else has the next start drop it.
func (s *Store) Flush() error {
	s.Log.Flush()
	s.Log.Checkpoint()
	file := s.File.File
	_ = file.ClearSignatures(s.File.Geometry) // a start that is refused for one loses nothing
	if s.File.Ledger == nil {
		return nil
	}
	err := file.Flush(s.File.Geometry)
	if lost := file.LostWrites(); err == nil && (lost || !s.Log.Trusted()) {
		err = errLedger
	}
	switch {
	case err == nil:
		return nil
	case s.env.Run.Exclude(s.File):
		return fmt.Errorf("cannot flush %s, so it will start cold: %w", file.Name(), err)
	default:
		return fmt.Errorf("cannot flush %s: %w; it will start cold if it is mounted anew, and must be erased if not", file.Name(), err)
	}
}

// Close leaves the file open.
func (s *Store) Close() (err error) {
	if s.Device != nil {
		err = s.Device.Close()
	}
	if s.Log != nil {
		err = errors.Join(err, s.Log.Close())
	}
	return err
}
