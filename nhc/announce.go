package nhc

import (
	"log/slog"
)

// LogTiers tells the operator what each tier has turned out to be.
func (c *Cache) LogTiers() {
	for t, l := range c.catalog.Tiers {
		log, s := slog.With("tier", l.Name), c.catalog.Stores[t]
		facts := []any{"kind", l.Kind, "bytes", l.Size}
		if t > 0 {
			facts = append(facts, "path", l.Path, "access", s.Device.String())
		}
		if !c.catalog.IsLast(t) {
			facts = append(facts, "write_policy", l.WritePolicy, "promotion", l.Promotion, "scheduler", l.NHC.Scheduler)
		}
		if l.WriteBudget > 0 {
			facts = append(facts, "write_budget_bytes_per_day", l.WriteBudget)
		}
		log.Info("tier is open", facts...)
		if t > 0 && !s.Log.Fits(c.catalog.MaxItemSize) {
			cure := "make it five times max_item_size"
			if s.File.File.Plan().SegmentSize > c.catalog.MaxItemSize {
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
