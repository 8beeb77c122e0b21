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
	"nhcd/internal/source"
	"nhcd/internal/tier"
	"nhcd/internal/tierfile"
	"nhcd/memtier"
	"nhcd/nhc/internal/catalog"
	"nhcd/nhc/internal/hotkeys"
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
	wrap         func(name string, drive int, d tier.Device) tier.Device
	intercept    func(*tierfile.File, tierfile.Step) error
}

// Open opens the tiers of cfg, and starts the movers. It recovers what the tiers may keep for two
// seconds, and the rest in the background.
func Open(cfg *config.Config, clk *clock.Clock) (*Cache, error) {
	return open(cfg, clk, machine{boot: restart.CurrentBoot(), uptime: restart.Uptime, patience: 3 * time.Second, recoveryWait: 2 * time.Second})
}

func open(cfg *config.Config, clk *clock.Clock, m machine) (_ *Cache, err error) {
	servingTime := time.After(m.recoveryWait)
	c := &Cache{
		patience: m.patience, noCAS: !cfg.CAS, warm: cfg.Restart == config.Warm, stopTimeout: cfg.StopTimeout,
		timing: new(emulate.Tiers), hotKeys: new(hotkeys.Finder), walking: make(chan struct{}, walkers),
	}
	c.ctx, c.cancel = context.WithCancel(context.Background())
	c.workers.Store(new([]*Worker))
	defer func() {
		if err != nil {
			_ = c.free()
		}
	}()
	peer, err := source.New(cfg)
	if err != nil {
		return nil, err
	}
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
	if peer != nil && c.recovery.WarmFrom(c.ctx, peer, c.crew.NewEvictor(0), &c.lastCAS) {
		servingTime = time.After(0) // the source may be slow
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
	files, err := planNodes(cfg)
	if err != nil {
		return err
	}
	keepOffNodes(cfg)
	// If it can be, a size that is too large is refused before any file is made.
	if cfg.MemoryFile == "" {
		if from.Partitions, err = c.makeDRAM(cfg); err != nil {
			return err
		}
	}
	if err := c.openFiles(cfg, m, files); err != nil {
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

	drives := 0
	for t := range from.Tiers {
		if c.timing[t] = emulate.New(from.Tiers[t].Emulate); t == 0 {
			continue
		}
		env := store.Env{
			Run: c.run, Clock: clk, Patience: c.patience, WritePatience: c.patienceWith(len(from.Tiers) - 1 - t), Wrap: m.wrap,
			Loops: cfg.Threads, Lanes: len(from.Partitions), LaneMemory: int(cfg.Tiers[0].Size / 32), MaxLive: store.MaxLive, Tier: t, FirstOrdinal: drives,
		}
		if t == len(from.Tiers)-1 {
			env.MaxLive = store.MaxLiveLast
		}
		s, err := store.Open(from.Tiers[t], files[t], env)
		if err != nil {
			return fmt.Errorf("tiers[%d]: %w", t, err)
		}
		from.Stores, c.opened = append(from.Stores, s), append(c.opened, s)
		from.Tiers[t].Size, drives = s.Size, drives+len(s.Drives)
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
	for _, d := range c.catalog.Drives {
		d.Begin()
		c.running.Go(func() { d.Monitor(c.ctx) })
	}
	for _, pair := range c.pairs {
		c.running.Go(func() { pair.Run(c.ctx) })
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
		for _, l := range c.catalog.Drives {
			l.SetServing(true)
		}
	})
}
