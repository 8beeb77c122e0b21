package nhc

import (
	"fmt"

	"nhcd/internal/config"
	"nhcd/internal/restart"
	"nhcd/internal/source"
	"nhcd/internal/tierfile"
	"nhcd/nhc/internal/recovery"
	"nhcd/pmemtier"
)

// Check returns the error that Open would, as far as that shows without touching a file.
func Check(cfg *config.Config) error {
	if _, err := planNodes(cfg); err != nil {
		return err
	}
	if _, err := source.New(cfg); err != nil {
		return err
	}
	return tierfile.Inspect(specsOf(cfg, machine{}))
}

// specsOf describes the drives of the lower tiers, and then the memory file if there is one.
func specsOf(cfg *config.Config, m machine) (specs []tierfile.Spec) {
	for t := 1; t < len(cfg.Tiers); t++ {
		tier := &cfg.Tiers[t]
		if len(tier.NUMANodes) > 0 {
			continue
		}
		for n, drive := range tier.AllDrives() {
			// A record is smaller than what its item counts against the limit.
			spec := tierfile.Spec{Path: drive.Path, Size: drive.Size, MaxRecordSize: cfg.MaxItemSize, Intercept: m.intercept, Shrinkable: tier.Shrinkable}
			key := fmt.Sprintf("tiers[%d]", t)
			if len(tier.Drives) > 1 {
				// The buffers of many drives must not take much of a small DRAM.
				const buffersPerDrive, share = 4, 4
				spec.Pool, spec.MaxSegmentSize = tier.Name, cfg.Tiers[0].Size/share/buffersPerDrive/int64(len(tier.Drives))
			}
			if len(tier.Drives) > 0 {
				key += fmt.Sprintf(".drives[%d]", n)
			}
			if spec.PathKey, spec.SizeKey = key+".path", key+".size"; tier.Kind == config.PMEM {
				spec.MapDAX = pmemtier.MapDAX
			}
			specs = append(specs, spec)
		}
	}
	if cfg.MemoryFile != "" {
		specs = append(specs, tierfile.Spec{Path: cfg.MemoryFile, ExpectedSize: cfg.Tiers[0].Size, PathKey: "-e", SizeKey: "-e", Intercept: m.intercept})
	}
	return specs
}

// openFiles gives those tiers theirs that are not on NUMA nodes, with nil for a drive that is missing.
func (c *Cache) openFiles(cfg *config.Config, m machine, byTier [][]*restart.Store) error {
	files, err := tierfile.OpenAll(specsOf(cfg, m))
	if err != nil {
		return err
	}
	take := func(name string) (s *restart.Store) {
		if files[0] != nil {
			s = &restart.Store{Name: name, File: files[0]}
			c.files, c.opened = append(c.files, s), append(c.opened, s.File)
		}
		files = files[1:]
		return s
	}
	for t := 1; t < len(cfg.Tiers); t++ {
		for len(byTier[t]) < len(cfg.Tiers[t].AllDrives()) {
			byTier[t] = append(byTier[t], take(cfg.Tiers[t].Name))
		}
	}
	if cfg.MemoryFile != "" {
		c.memoryFile = &recovery.MemoryFile{Store: take(cfg.Tiers[0].Name)}
	}
	return nil
}
