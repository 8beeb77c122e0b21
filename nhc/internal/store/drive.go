package store

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"sync"
	"sync/atomic"

	"nhcd/flashtier"
	"nhcd/internal/config"
	"nhcd/internal/ledger"
	"nhcd/internal/restart"
	"nhcd/internal/seglog"
	"nhcd/internal/tier"
	"nhcd/pmemtier"
)

// A Drive is one file or device of a store, with a log, a ledger and a health of its own. It is safe
// for concurrent use.
type Drive struct {
	config.Drive
	Name string // of its tier
	// Tier is its tier's place in the cache, Number its own in the tier's configuration, and Ordinal
	// among all drives of the cache.
	Tier, Number, Ordinal int

	File   *restart.Store
	Device tier.Device
	Log    *seglog.Log
	// ReadDepth is how many reads an event loop may have with the device. io_uring tries those that the
	// kernel has no room for again, and a cgroup's limit then counts them twice.
	ReadDepth int
	// Unrecovered are the segments that a recovery has to read, the oldest first.
	Unrecovered []int32
	// OutOfSpace says that evictions are off, and the reclaimer can free nothing.
	OutOfSpace atomic.Bool

	health
	env                       Env
	writeBack                 *ledger.WriteBack // nil unless it is flash, with a ledger
	serving                   atomic.Bool
	stride                    int64 // by which a byte moves pass on
	isFlash                   bool
	failedReads, failedWrites atomic.Uint64

	_    [64]byte     // what follows is written by every append
	pass atomic.Int64 // see Store.TryAppend
	// Appended counts the records that it has taken.
	Appended struct{ Records, Bytes, KeptBytes atomic.Uint64 }

	flushMu sync.Mutex
	flushAt uint32
}

// open follows the planning of the run, which settles the file's geometry.
func (d *Drive) open(cfg *config.Tier, base int64) error {
	if err := d.openLog(cfg, base); err != nil {
		return err
	}
	const least = 16
	if d.ReadDepth = math.MaxInt; d.isFlash && cfg.DirectIO {
		if depth := d.File.File.QueueDepth(); depth > 0 {
			d.ReadDepth = max(depth*7/8/d.env.Loops, least) // writes need room too
		}
	}
	if d.File.Kept && d.resume() != nil {
		d.env.Run.Drop(d.File, "a part of its ledger can be neither read nor written")
		return cmp.Or(d.close(), d.openLog(cfg, base))
	}
	return nil
}

func (d *Drive) resume() (err error) {
	f, label := d.File, d.File.File.Found
	d.Unrecovered, err = d.Log.Resume(seglog.Past{
		Segments: label.Geometry.Segments, Floor: f.Floor, Doubtful: f.Doubtful,
		Format1Until: f.Format1Until, IsFormat1: label.IsFormat1,
	})
	f.Format1Until = d.Log.Format1Until()
	return err
}

func (d *Drive) openLog(cfg *config.Tier, base int64) (err error) {
	// A lane has some segments open or in reserve, which must be a small share.
	const segmentsPerLane = 256
	file, g := d.File.File, d.File.Geometry
	g.Base, g.Lanes = base, min(d.env.LaneMemory/((g.WriteBuffers()+1)*g.SegmentSize), d.env.Lanes, g.Segments/segmentsPerLane)
	switch {
	case d.IsVolatile():
		d.Device, err = openNode(g, cfg.NUMANodes[d.Number])
	case d.isFlash:
		d.Device, err = flashtier.New(file, g, cfg.DirectIO, d.File.Ledger != nil)
	default:
		d.Device = pmemtier.New(file, g)
	}
	if err != nil {
		return err
	}
	if d.env.Wrap != nil {
		d.Device = d.env.Wrap(d.Name, d.Number, d.Device)
	}
	if d.isFlash && d.File.Ledger != nil {
		d.writeBack = d.File.Ledger.MeterWriteBack()
	}
	d.Log, err = seglog.New(d.Device, d.File.Ledger)
	return err
}

// Memory returns what the drive takes once it is busy: its table of segments, one for each lane to
// reclaim, and on flash those that are being written.
func (d *Drive) Memory() int64 {
	g, segments := d.Device.Geometry(), d.Log.Lanes()
	if d.isFlash {
		segments += g.WriteBuffers()
	}
	return int64(segments*g.SegmentSize) + d.Log.Memory()
}

// NoteRecords tells the next start how many records it will find, which LastRecords then returns.
func (d *Drive) NoteRecords() { d.Log.SetMark(ledger.Records, uint64(d.Log.Records())) }

// LastRecords returns about how many records a recovery will find.
func (d *Drive) LastRecords() int64 {
	if len(d.Unrecovered) == 0 {
		return 0
	}
	records, _ := d.File.Ledger.Mark(ledger.Records) // it is only a hint
	return int64(records)
}

// Written returns the bytes that have gone to the device, LedgerWritten included.
func (d *Drive) Written() int64 { return d.Log.Written() + d.LedgerWritten() }

// LedgerWritten returns an estimate of what restart safety has cost a flash device.
func (d *Drive) LedgerWritten() int64 { return d.writeBack.Bytes() }

// Faults returns how many writes have failed, and whether the drive is in working order.
func (d *Drive) Faults() (faults uint64, isWell bool) {
	lost, failure := d.Device.Health()
	return lost + d.failedWrites.Load() + d.Log.Faults(), failure == nil && d.IsWell()
}

// FailedReads returns how many have, damaged records included.
func (d *Drive) FailedReads() uint64 { return d.failedReads.Load() }

// Flush puts all that the drive holds on the medium, or else has the next start drop it.
func (d *Drive) Flush() error {
	if d.IsVolatile() {
		return nil
	}
	d.Log.Flush()
	d.Log.Checkpoint()
	file := d.File.File
	_ = file.ClearSignatures(d.File.Geometry) // a start that is refused for one loses nothing
	if d.File.Ledger == nil {
		return nil
	}
	err := file.Flush(d.File.Geometry)
	if lost := file.LostWrites(); err == nil && (lost || !d.Log.Trusted()) {
		err = errLedger
	}
	switch {
	case err == nil:
		return nil
	case d.env.Run.Exclude(d.File):
		return fmt.Errorf("cannot flush %s, so it will start cold: %w", file.Name(), err)
	default:
		return fmt.Errorf("cannot flush %s: %w; it will start cold if it is mounted anew, and must be erased if not", file.Name(), err)
	}
}

func (d *Drive) close() (err error) {
	if d.Device != nil {
		err = d.Device.Close()
	}
	if d.Log != nil {
		err = errors.Join(err, d.Log.Close())
	}
	d.Device, d.Log, d.Unrecovered = nil, nil, nil
	return err
}
