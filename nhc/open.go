package nhc

import (
	"context"
	"fmt"
	"log/slog"
	"slices"
	"time"

	"nhcd/internal/clock"
	"nhcd/internal/config"
	"nhcd/internal/emulate"
	"nhcd/internal/memfile"
	"nhcd/internal/restart"
	"nhcd/internal/tier"
	"nhcd/internal/tierfile"
	"nhcd/memtier"
	"nhcd/nhc/internal/catalog"
	"nhcd/nhc/internal/movers"
	"nhcd/nhc/internal/recovery"
	"nhcd/nhc/internal/report"
	"nhcd/nhc/internal/routing"
	"nhcd/nhc/internal/store"
	"nhcd/pmemtier"
)

// A machine is what tests replace.
type machine struct {
	boot     restart.BootID
	uptime   func() time.Duration
	patience time.Duration
	// recoveryWait is how long a start waits for its items, so that a small cache is whole at once.
	recoveryWait time.Duration
	wrap         func(name string, d tier.Device) tier.Device
	intercept    func(*tierfile.File, tierfile.Step) error
}

// Open opens the tiers of cfg, and starts the movers. It recovers what the tiers may keep for two
// seconds, and the rest in the background.
func Open(cfg *config.Config, clk *clock.Clock) (*Cache, error) {
	return open(cfg, clk, machine{boot: restart.CurrentBoot(), uptime: restart.Uptime, patience: 3 * time.Second, recoveryWait: 2 * time.Second})
}

// Check returns the error that Open would, as far as that shows without touching a file.
func Check(cfg *config.Config) error { return tierfile.Inspect(specsOf(cfg, machine{})) }

// specsOf describes the files of the lower tiers, and then the memory file if there is one.
func specsOf(cfg *config.Config, m machine) (specs []tierfile.Spec) {
	for t := 1; t < len(cfg.Tiers); t++ {
		// A record is smaller than what its item counts against the limit.
		spec := tierfile.Spec{
			Path: cfg.Tiers[t].Path, Size: cfg.Tiers[t].Size, MaxRecordSize: cfg.MaxItemSize, Intercept: m.intercept,
			Shrinkable: cfg.Tiers[t].Shrinkable, PathKey: fmt.Sprintf("tiers[%d].path", t), SizeKey: fmt.Sprintf("tiers[%d].size", t),
		}
		if cfg.Tiers[t].Kind == config.PMEM {
			spec.MapDAX = pmemtier.MapDAX
		}
		specs = append(specs, spec)
	}
	if cfg.MemoryFile != "" {
		specs = append(specs, tierfile.Spec{Path: cfg.MemoryFile, ExpectedSize: cfg.Tiers[0].Size, PathKey: "-e", SizeKey: "-e", Intercept: m.intercept})
	}
	return specs
}

func open(cfg *config.Config, clk *clock.Clock, m machine) (_ *Cache, err error) {
	servingTime := time.After(m.recoveryWait)
	c := &Cache{
		patience: m.patience, noCAS: !cfg.CAS, warm: cfg.Restart == config.Warm, stopTimeout: cfg.StopTimeout,
		timing: new(emulate.Tiers), walking: make(chan struct{}, walkers),
	}
	c.ctx, c.cancel = context.WithCancel(context.Background())
	c.workers.Store(new([]*Worker))
	defer func() {
		if err != nil {
			_ = c.free()
		}
	}()
	if err := c.openCatalog(cfg, clk, m); err != nil {
		return nil, err
	}
	c.crew = movers.New(c.ctx, &c.running, movers.Surroundings{
		Catalog: &c.catalog, Pairs: c.pairs, OnRoom: c.announceRoom,
		NewPace: func(background bool) tier.Pace { return c.timing.Pace(c.ctx, clk, background) },
	})
	c.recovery = recovery.New(&c.catalog, c.run, c.memoryFile, c.noCAS)
	c.report = report.New(&c.catalog, c.pairs, c.recovery.Items)
	c.run.Log()
	if err := c.run.Begin(); err != nil {
		return nil, err
	}
	if err := c.recovery.Prepare(); err != nil {
		return nil, err
	}
	c.startMovers()
	c.recovery.LoadFrames(c.crew.NewEvictor(0).ForceRoom)
	c.running.Go(func() { c.recovery.Run(c.ctx) })
	select {
	case <-c.recovery.Ended():
	case <-servingTime:
	}
	c.catalog.FlushIfDue(clk.Unix())
	return c, nil
}

func (c *Cache) openCatalog(cfg *config.Config, clk *clock.Clock, m machine) (err error) {
	from := catalog.Contents{Tiers: slices.Clone(cfg.Tiers), Stores: []*store.Store{nil}, Tables: c.policyBytes}
	// If it can be, a size that is too large is refused before any file is made.
	if cfg.MemoryFile == "" {
		if from.Partitions, err = c.makeDRAM(cfg); err != nil {
			return err
		}
	}
	if err := c.openFiles(cfg, m); err != nil {
		return err
	}
	c.run = restart.Plan(c.files, restart.Conditions{
		Warm: c.warm, MaxDowntime: cfg.MaxDowntime, Boot: m.boot, Uptime: m.uptime, Clock: clk,
		Absent: tierfile.Spec{MapDAX: pmemtier.MapDAX, Intercept: m.intercept},
	})
	c.lastCAS.Store(c.run.FirstCAS)
	if f := c.memoryFile; f != nil {
		f.Pages = memfile.Open(f.File, f.Geometry, cfg.Tiers[0].Size, f.Kept)
		if from.Partitions, err = c.makeDRAM(cfg); err != nil {
			return err
		}
	}

	for t := range from.Tiers {
		if c.timing[t] = emulate.New(from.Tiers[t].Emulate); t == 0 {
			continue
		}
		from.Tiers[t].Size = c.files[t-1].File.Size()
		env := store.Env{
			Run: c.run, Clock: clk, Patience: c.patience, WritePatience: c.patienceWith(len(from.Tiers) - 1 - t), Wrap: m.wrap,
			Lanes: len(from.Partitions), LaneMemory: int(cfg.Tiers[0].Size / 32),
		}
		s, err := store.Open(from.Tiers[t], c.files[t-1], env)
		if err != nil {
			return fmt.Errorf("tiers[%d].path: %w", t, err)
		}
		from.Stores, c.opened = append(from.Stores, s), append(c.opened, s)
		pair, err := routing.New(from.Tiers, t-1, &c.catalog.Counts, clk)
		if err != nil {
			return fmt.Errorf("tiers[%d].promotion: %w", t-1, err)
		}
		c.pairs, c.opened = append(c.pairs, pair), append(c.opened, pair.Promotion)
	}
	from.Seed, from.FlushAt = c.run.Seed, c.run.FlushAt
	if err := c.catalog.Open(cfg, clk, from); err != nil {
		return fmt.Errorf("tiers[0].size: %w; lower it", err)
	}
	c.opened = append(c.opened, c.catalog.Index)
	return nil
}

func (c *Cache) makeDRAM(cfg *config.Config) ([]*memtier.Tier, error) {
	var pages *memfile.File
	if c.memoryFile != nil {
		pages = c.memoryFile.Pages
	}
	dram, err := memtier.NewInFile(cfg.Tiers[0].Size, c.catalog.Hash, pages)
	if err != nil {
		return nil, fmt.Errorf("tiers[0].size: %w; lower it", err)
	}
	c.opened = append(c.opened, dram)
	// Event loops beyond these share partitions, whose locks they hold only briefly.
	const most = 32
	return dram.Split(min(cfg.Threads, most)), nil
}

func (c *Cache) openFiles(cfg *config.Config, m machine) error {
	files, err := tierfile.OpenAll(specsOf(cfg, m))
	for i, file := range files {
		name := cfg.Tiers[(i+1)%len(cfg.Tiers)].Name // the memory file comes last, and is DRAM's
		c.files, c.opened = append(c.files, &restart.Store{Name: name, File: file}), append(c.opened, file)
	}
	if err == nil && cfg.MemoryFile != "" {
		c.memoryFile = &recovery.MemoryFile{Store: c.files[len(files)-1]}
	}
	return err
}

func (c *Cache) policyBytes() (bytes int64) {
	for _, pair := range c.pairs {
		bytes += pair.Promotion.Bytes()
	}
	return bytes
}

// patienceWith returns how long a tier that has some others below it may refuse writes. It may be
// waiting for the next, so it gets longer than that one.
func (c *Cache) patienceWith(below int) time.Duration {
	return c.patience + c.patience/3*time.Duration(below)
}

// patienceWithAll returns how long it may take the movers to give up on each lower tier in turn.
func (c *Cache) patienceWithAll() time.Duration {
	return c.patienceWith(len(c.pairs)) * time.Duration(len(c.pairs)+1)
}

func (c *Cache) startMovers() {
	for t, s := range c.catalog.Stores[1:] {
		s.Begin()
		c.running.Go(func() { s.Monitor(c.ctx) })
		c.running.Go(func() { c.pairs[t].Run(c.ctx) })
	}
	c.running.Go(func() { c.report.Run(c.ctx) })
	c.crew.Start()
}

// BeginServing says that the start has succeeded, which ends the downtime that max_downtime
// limits. The first Client says so too.
func (c *Cache) BeginServing() {
	c.began.Do(func() {
		if verdict := c.run.Overdue(); verdict != "" && (c.recovery.Items() > 0 || c.catalog.IsLoading()) {
			slog.Warn("starting cold: what has been recovered is dropped", "reason", verdict)
			c.catalog.Clear()
		}
		c.serving.Store(true)
		for _, l := range c.catalog.Stores[1:] {
			l.SetServing(true)
		}
	})
}
