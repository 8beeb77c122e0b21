package nhc

import (
	"cmp"
	"errors"
	"log/slog"
	"sync/atomic"

	"nhcd/flashtier"
	"nhcd/internal/arena"
	"nhcd/internal/config"
	"nhcd/internal/ledger"
	"nhcd/internal/restart"
	"nhcd/internal/seglog"
	"nhcd/internal/tier"
	"nhcd/nhc/internal/endurance"
	"nhcd/nhc/internal/promotion"
	"nhcd/nhc/internal/scheduler"
	"nhcd/nhc/internal/wait"
	"nhcd/pmemtier"
)

// A level is a tier in its place in the hierarchy.
type level struct {
	config.Tier // as at the start

	// The routing of the pair of this tier and the next.
	policy     promotion.Policy
	reschedule chan config.NHC
	shedBelow  atomic.Uint64 // a hit is shed if a random 32-bit number is below this
	decision   atomic.Pointer[scheduler.Decision]

	// DRAM has none of these.
	store     *restart.Store
	device    tier.Device
	log       *seglog.Log
	gate      *endurance.Gate   // nil unless it is flash
	writeBack *ledger.WriteBack // the same, and without a ledger
	segment   *arena.Arena      // the reclaimer's buffer
	health    health
	// What recovery has to read.
	unrecovered struct {
		segments []int
		records  int
	}

	_        [64]byte // what follows is written often
	copies   copyQueue
	brimming atomic.Bool // evictions are off, and the reclaimer can free nothing
	latency  recentLatency
}

func newLevel(cfg config.Tier) *level {
	l := &level{Tier: cfg, copies: copyQueue{filled: wait.NewSignal()}, reschedule: make(chan config.NHC)}
	l.route(scheduler.New(l.NHC).Decision())
	return l
}

// openLog follows the planning of the run, which settles the file's geometry.
func (l *level) openLog(run *restart.Run, wrap func(name string, d tier.Device) tier.Device) error {
	if err := l.openDevice(wrap); err != nil {
		return err
	}
	if s := l.store; s.Kept {
		var err error
		if l.unrecovered.segments, l.unrecovered.records, err = l.log.Resume(s.File.Found.Geometry.Segments, s.Floor); err != nil {
			run.Drop(s, "a part of its ledger can be neither read nor written")
			err, l.device, l.log = errors.Join(l.device.Close(), l.log.Close()), nil, nil
			return cmp.Or(err, l.openLog(run, wrap))
		}
	}
	if l.Kind == config.Flash && l.store.Ledger != nil {
		l.writeBack = l.store.Ledger.MeterWriteBack()
	}
	size := l.store.Geometry.SegmentSize
	l.gate = endurance.New(l.Tier, l, size)
	var err error
	l.segment, err = arena.New(size)
	return err
}

func (l *level) openDevice(wrap func(name string, d tier.Device) tier.Device) (err error) {
	g := l.store.Geometry
	if l.Kind == config.PMEM {
		l.device = pmemtier.New(l.store.File, g)
	} else if l.device, err = flashtier.New(l.store.File, g, l.DirectIO, l.store.Ledger != nil); err != nil {
		return err
	}
	if wrap != nil {
		l.device = wrap(l.Name, l.device)
	}
	l.log, err = seglog.New(l.device, l.store.Ledger)
	return err
}

// buffers returns the memory that a lower tier takes once it is busy: its table of segments,
// one to reclaim, and on flash those that are being written.
func (l *level) buffers() int64 {
	segments := 1
	if l.Kind == config.Flash {
		segments += tier.WriteBuffers
	}
	return int64(segments*l.store.Geometry.SegmentSize) + l.log.Memory()
}

// LogTiers tells the operator what each tier has turned out to be.
func (c *Cache) LogTiers() {
	for t, l := range c.levels {
		log := slog.With("tier", l.Name)
		facts := []any{"kind", l.Kind, "bytes", l.Size}
		if t > 0 {
			facts = append(facts, "path", l.Path, "access", l.device.String())
		}
		if !c.isLast(t) {
			facts = append(facts, "write_policy", l.WritePolicy, "promotion", l.Promotion, "scheduler", l.NHC.Scheduler)
		}
		if l.WriteBudget > 0 {
			facts = append(facts, "write_budget_bytes_per_day", l.WriteBudget)
		}
		log.Info("tier is open", facts...)
		if t > 0 && !l.log.Fits(c.maxItemSize) {
			cure := "make it five times max_item_size"
			if l.store.File.Plan().Capacity() > c.maxItemSize {
				cure = "erase its file, so that it is laid out anew"
			}
			log.Warn("the largest items do not fit this tier's segments and will skip it; "+cure, "segment_bytes", l.device.Geometry().SegmentSize)
		}
		if p := l.Emulate; p != nil {
			log.Warn("this tier's speed is emulated",
				"read_bytes_per_second", p.ReadBandwidth, "write_bytes_per_second", p.WriteBandwidth, "latency", p.Latency)
		}
	}
}

func (l *level) close() (err error) {
	if l.segment != nil {
		err = l.segment.Close()
	}
	if l.policy != nil {
		err = errors.Join(err, l.policy.Close())
	}
	if l.device != nil {
		err = errors.Join(err, l.device.Close())
	}
	if l.log != nil {
		err = errors.Join(err, l.log.Close())
	}
	if l.store != nil {
		err = errors.Join(err, l.store.File.Close())
	}
	return err
}

// route makes a scheduler's decision take effect.
func (l *level) route(d scheduler.Decision) {
	if last := l.decision.Load(); last != nil && *last == d {
		return // leaves the cache line that every hit reads alone
	}
	l.shedBelow.Store(uint64((1 - d.LoadAdmit) * (1 << 32)))
	l.decision.Store(&d)
}
