package nhc

import (
	"log/slog"
	"sync/atomic"

	"nhcd/internal/config"
	"nhcd/nhc/internal/promotion"
	"nhcd/nhc/internal/scheduler"
	"nhcd/nhc/internal/wait"
)

// A level is a tier in its place in the hierarchy.
type level struct {
	config.Tier // as at the start

	// The routing of the pair of this tier and the next.
	policy     promotion.Policy
	reschedule chan config.NHC
	shedBelow  atomic.Uint64 // a hit is shed if a random 32-bit number is below this
	decision   atomic.Pointer[scheduler.Decision]

	_       [64]byte // what follows is written often
	copies  copyQueue
	latency recentLatency
}

func newLevel(cfg config.Tier) *level {
	l := &level{Tier: cfg, copies: copyQueue{filled: wait.NewSignal()}, reschedule: make(chan config.NHC)}
	l.route(scheduler.New(l.NHC).Decision())
	return l
}

// LogTiers tells the operator what each tier has turned out to be.
func (c *Cache) LogTiers() {
	for t, l := range c.levels {
		log, s := slog.With("tier", l.Name), c.stores[t]
		facts := []any{"kind", l.Kind, "bytes", l.Size}
		if t > 0 {
			facts = append(facts, "path", l.Path, "access", s.Device.String())
		}
		if !c.isLast(t) {
			facts = append(facts, "write_policy", l.WritePolicy, "promotion", l.Promotion, "scheduler", l.NHC.Scheduler)
		}
		if l.WriteBudget > 0 {
			facts = append(facts, "write_budget_bytes_per_day", l.WriteBudget)
		}
		log.Info("tier is open", facts...)
		if t > 0 && !s.Log.Fits(c.maxItemSize) {
			cure := "make it five times max_item_size"
			if s.File.File.Plan().Capacity() > c.maxItemSize {
				cure = "erase its file, so that it is laid out anew"
			}
			log.Warn("the largest items do not fit this tier's segments and will skip it; "+cure, "segment_bytes", s.Device.Geometry().SegmentSize)
		}
		if p := l.Emulate; p != nil {
			log.Warn("this tier's speed is emulated",
				"read_bytes_per_second", p.ReadBandwidth, "write_bytes_per_second", p.WriteBandwidth, "latency", p.Latency)
		}
	}
}

// route makes a scheduler's decision take effect.
func (l *level) route(d scheduler.Decision) {
	if last := l.decision.Load(); last != nil && *last == d {
		return // leaves the cache line that every hit reads alone
	}
	l.shedBelow.Store(uint64((1 - d.LoadAdmit) * (1 << 32)))
	l.decision.Store(&d)
}
