package nhc

import (
	"log/slog"

	"nhcd/nhc/internal/store"
)

// LogTiers tells the operator what each tier has turned out to be.
func (c *Cache) LogTiers() {
	for t, l := range c.catalog.Tiers {
		log, facts := slog.With("tier", l.Name), []any{"kind", l.Kind, "bytes", l.Size}
		var drives []*store.Drive
		if t > 0 {
			drives = c.catalog.Stores[t].Drives
		}
		if len(drives) == 1 {
			facts = append(facts, "path", drives[0].Path, "access", drives[0].Device.String())
		}
		if !c.catalog.IsLast(t) {
			facts = append(facts, "write_policy", l.WritePolicy, "promotion", l.Promotion, "scheduler", l.NHC.Scheduler)
		}
		if l.WriteBudget > 0 {
			facts = append(facts, "write_budget_bytes_per_day", l.WriteBudget)
		}
		log.Info("tier is open", facts...)
		for _, d := range drives {
			if len(drives) > 1 {
				log.Info("drive is open", "path", d.Path, "bytes", d.Size, "access", d.Device.String())
			}
			if !d.Log.Fits(c.catalog.MaxItemSize) {
				cure := "make it five times max_item_size"
				if !d.IsVolatile() && d.File.File.Plan().SegmentSize > c.catalog.MaxItemSize {
					cure = "erase its file, so that it is laid out anew"
				}
				log.Warn("the largest items do not fit this tier's segments and will skip it; "+cure, "path", d.Path, "segment_bytes", d.File.Geometry.SegmentSize)
			}
		}
		if p := l.Emulate; p != nil {
			log.Warn("this tier's speed is emulated",
				"read_bytes_per_second", p.ReadBandwidth, "write_bytes_per_second", p.WriteBandwidth, "latency", p.Latency)
		}
	}
}
