package nhc

import (
	"errors"
	"fmt"
	"log/slog"
	"sync/atomic"

	"nhcd/flashtier"
	"nhcd/internal/arena"
	"nhcd/internal/config"
	"nhcd/internal/emulate"
	"nhcd/internal/seglog"
	"nhcd/internal/tier"
	"nhcd/internal/tierfile"
	"nhcd/nhc/internal/scheduler"
	"nhcd/pmemtier"
)

// A level is a tier in its place in the hierarchy.
type level struct {
	config.Tier
	emulated *emulate.Device

	// The routing of the pair of this tier and the next.
	scheduler scheduler.Scheduler
	shedBelow atomic.Uint64 // a hit is shed if a random 32-bit number is below this
	decision  atomic.Pointer[scheduler.Decision]

	// DRAM has none of these.
	device  tier.Device
	log     *seglog.Log
	segment *arena.Arena // the reclaimer's buffer

	_            [64]byte // what follows is written often
	copies       copyQueue
	refusedSince atomic.Int64 // when the log began to refuse writes, or 0
	failed       atomic.Bool  // a mover gave up on the last write
	brimming     atomic.Bool  // evictions are off, and the reclaimer can free nothing
	latency      recentLatency
}

type deviceOpener func(cfg config.Tier, maxItemSize int) (tier.Device, error)

func openDevice(cfg config.Tier, maxItemSize int) (tier.Device, error) {
	// A record is smaller than what its item counts against the limit.
	spec := tierfile.Spec{Path: cfg.Path, Size: cfg.Size, MaxRecordSize: maxItemSize}
	if cfg.Kind == config.PMEM {
		return pmemtier.Open(spec)
	}
	return flashtier.Open(spec, cfg.DirectIO)
}

func openLevel(cfg *config.Config, t int, open deviceOpener) (*level, error) {
	l := &level{Tier: cfg.Tiers[t], copies: copyQueue{filled: newSignal()}}
	l.emulated = emulate.New(l.Emulate)
	l.scheduler = scheduler.New(l.NHC)
	l.route(l.scheduler.Decision())

	if t == 0 {
		return l, nil
	}
	if err := l.openLog(cfg.MaxItemSize, open); err != nil {
		key := "path"
		if errors.As(err, new(tierfile.SizeError)) {
			key = "size"
		}
		return nil, fmt.Errorf("tiers[%d].%s: %w", t, key, err)
	}
	return l, nil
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
			facts = append(facts, "write_policy", l.WritePolicy, "scheduler", l.NHC.Scheduler)
		}
		log.Info("tier is open", facts...)
		if t > 0 && !l.log.Fits(c.maxItemSize) {
			log.Warn("the largest items do not fit this tier's segments and will skip it; make it five times max_item_size",
				"segment_bytes", l.device.Geometry().SegmentSize)
		}
		if p := l.Emulate; p != nil {
			log.Warn("this tier's speed is emulated",
				"read_bytes_per_second", p.ReadBandwidth, "write_bytes_per_second", p.WriteBandwidth, "latency", p.Latency)
		}
	}
}

func (l *level) openLog(maxItemSize int, open deviceOpener) (err error) {
	if l.device, err = open(l.Tier, maxItemSize); err != nil {
		return err
	}
	if l.segment, err = arena.New(l.device.Geometry().SegmentSize); err != nil {
		return errors.Join(err, l.device.Close())
	}
	l.log = seglog.New(l.device)
	return nil
}

func (l *level) close() error {
	if l.device == nil {
		return nil
	}
	return errors.Join(l.segment.Close(), l.device.Close())
}

// route makes a scheduler's decision take effect.
func (l *level) route(d scheduler.Decision) {
	if last := l.decision.Load(); last != nil && *last == d {
		return // leaves the cache line that every hit reads alone
	}
	l.shedBelow.Store(uint64((1 - d.LoadAdmit) * (1 << 32)))
	l.decision.Store(&d)
}
