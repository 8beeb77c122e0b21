// Package store is one tier below DRAM: its drives with their logs, their health, and its wear.
//
// It knows records and their locations, and not which of them are current, nor any other tier.
// Event loops only read from it and report to it. Movers append, and may wait.
//
//	store.go    the tier, and its totals
//	append.go   which drive takes a record; pressure.go, whether the tier keeps up
//	node.go     a drive that is memory on a NUMA node
//	drive.go    one file or device; read.go, health.go and monitor.go have the rest of it
//
// Lock order: Drive.flushMu, then what package seglog takes.
package store

import (
	"errors"
	"slices"
	"time"

	"nhcd/internal/clock"
	"nhcd/internal/config"
	"nhcd/internal/restart"
	"nhcd/internal/seglog"
	"nhcd/internal/tier"
	"nhcd/nhc/internal/endurance"
)

// A log counts as full above this live share. Below it, space is won by rewriting live records, and
// nothing leaves. Leaving the last tier loses the item, which is worth more rewriting.
const (
	MaxLive     = 0.70
	MaxLiveLast = 0.85
)

// An Env is what a store is told of the process around it.
type Env struct {
	Run   *restart.Run
	Clock *clock.Clock
	// Patience is how long a device may take, and WritePatience how long a drive may refuse writes.
	Patience, WritePatience time.Duration
	// Lanes is how many goroutines would like to append at once, and LaneMemory what that may cost.
	Lanes, LaneMemory int
	Loops             int
	// MaxLive is the live share above which a drive evicts.
	MaxLive float64
	// Tier is the store's place in the cache, and FirstOrdinal that of its first drive.
	Tier, FirstOrdinal int
	// Wrap, if not nil, stands between the log and its device. Tests use it.
	Wrap func(name string, drive int, d tier.Device) tier.Device
}

// A Store is safe for concurrent use.
type Store struct {
	config.Tier
	Drives []*Drive        // those that are not missing
	Gate   *endurance.Gate // nil unless it is flash

	env   Env
	bases []uint64 // the first location of each drive
	pressure
}

// Open takes a file for each drive of a tier, or nil for one that is missing.
func Open(cfg config.Tier, files []*restart.Store, env Env) (*Store, error) {
	s := &Store{Tier: cfg, env: env}
	env.LaneMemory /= len(files)
	var base, segmentBytes int64
	s.Size = 0
	for number, file := range files {
		if file == nil {
			continue
		}
		d := &Drive{
			Drive: cfg.AllDrives()[number], Name: cfg.Name, Tier: env.Tier, Number: number, Ordinal: env.FirstOrdinal + len(s.Drives),
			File: file, env: env, isFlash: cfg.Kind == config.Flash, flushAt: env.Run.FlushAt,
		}
		if d.Size = file.Geometry.End(); !d.IsVolatile() {
			d.Size = file.File.Size()
		}
		s.Drives = append(s.Drives, d)
		if err := d.open(&cfg, base); err != nil {
			return nil, errors.Join(err, s.Close())
		}
		s.bases, s.Size = append(s.bases, seglog.FirstLocation(base)), s.Size+d.Size
		g := &file.Geometry
		base, segmentBytes = base+int64(g.Segments)*int64(g.SegmentSize), segmentBytes+int64(g.SegmentSize)
	}
	for _, d := range s.Drives {
		d.stride = 16 * s.Size / d.Size
	}
	s.Gate = endurance.New(cfg, s, int(segmentBytes))
	return s, nil
}

// Close leaves the files open.
func (s *Store) Close() (err error) {
	for _, d := range s.Drives {
		err = errors.Join(err, d.close())
	}
	return err
}

// At returns the drive that has a location.
func (s *Store) At(location uint64) *Drive {
	n := len(s.bases) - 1
	for s.bases[n] > location {
		n--
	}
	return s.Drives[n]
}

func (s *Store) all(are func(*Drive) bool) bool {
	return !slices.ContainsFunc(s.Drives, func(d *Drive) bool { return !are(d) })
}

// Fits reports whether some drive can hold a record of this size.
func (s *Store) Fits(size int) bool { return !s.all(func(d *Drive) bool { return !d.Log.Fits(size) }) }

// Full reports whether the store makes room by evicting.
func (s *Store) Full() bool {
	return s.all(func(d *Drive) bool { return d.Log.Full() || d.Failure() != nil })
}

// HasRoom reports whether it could take more records, and evict none.
func (s *Store) HasRoom() bool { return slices.ContainsFunc(s.Drives, (*Drive).hasRoom) }

// IsCrowded reports whether it has overflowed, or is near enough for copies to make it.
func (s *Store) IsCrowded() bool {
	const margin = 0.07
	return s.all(func(d *Drive) bool {
		return d.Log.Full() || d.Failure() != nil || d.Log.LiveShareOfAll() > s.env.MaxLive-margin
	})
}

// IsOutOfSpace reports whether no drive can free any.
func (s *Store) IsOutOfSpace() bool {
	return s.all(func(d *Drive) bool { return d.OutOfSpace.Load() || d.Failure() != nil })
}

// MaxLive returns the live share above which a drive evicts.
func (s *Store) MaxLive() float64 { return s.env.MaxLive }

// Lanes returns how many goroutines can append without waiting for each other.
func (s *Store) Lanes() (lanes int) {
	for _, d := range s.Drives {
		lanes = max(lanes, d.Log.Lanes())
	}
	return lanes
}

// Usage adds up that of the drives.
func (s *Store) Usage() (total seglog.Usage) {
	for _, d := range s.Drives {
		total.Add(d.Log.Usage())
	}
	return total
}

// Written does the same.
func (s *Store) Written() (bytes int64) {
	for _, d := range s.Drives {
		bytes += d.Written()
	}
	return bytes
}
