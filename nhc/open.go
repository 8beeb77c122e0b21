package nhc

import (
	"context"
	"fmt"
	"log/slog"
	"math/rand/v2"
	"slices"
	"time"

	"nhcd/internal/clock"
	"nhcd/internal/config"
	"nhcd/internal/emulate"
	"nhcd/internal/index"
	"nhcd/internal/memfile"
	"nhcd/internal/restart"
	"nhcd/internal/tier"
	"nhcd/internal/tierfile"
	"nhcd/memtier"
	"nhcd/nhc/internal/routing"
	"nhcd/nhc/internal/store"
	"nhcd/nhc/internal/wait"
	"nhcd/pmemtier"
)

// A machine is what tests replace.
type machine struct {
	boot      restart.BootID
	uptime    func() time.Duration
	patience  time.Duration
	wrap      func(name string, d tier.Device) tier.Device
	intercept func(*tierfile.File, tierfile.Step) error
}

// Open opens the tiers of cfg, recovers what they may keep, and starts the movers.
func Open(cfg *config.Config, clk *clock.Clock) (*Cache, error) {
	return open(cfg, clk, machine{boot: restart.CurrentBoot(), uptime: restart.Uptime, patience: 3 * time.Second})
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
	c := &Cache{
		clock: clk, seed: rand.Uint64(), maxItemSize: cfg.MaxItemSize, patience: m.patience,
		noCAS: !cfg.CAS, noEvictions: !cfg.Evictions, warm: cfg.Restart == config.Warm,
		room: newRoom(cfg.Tiers[0].Size), timing: new(emulate.Tiers), flushed: wait.NewSignal(),
		stopTimeout: cfg.StopTimeout, walking: make(chan struct{}, walkers),
	}
	c.ctx, c.cancel = context.WithCancel(context.Background())
	c.shared = c.counts.New()
	c.workers.Store(new([]*Worker))
	c.dramSize.Store(cfg.Tiers[0].Size)
	defer func() {
		if err != nil {
			_ = c.free()
		}
	}()

	// If it can be, a size that is too large is refused before any file is made.
	if cfg.MemoryFile == "" {
		if err := c.makeDRAM(); err != nil {
			return nil, err
		}
	}
	if err := c.openFiles(cfg, m); err != nil {
		return nil, err
	}
	c.firstFlash = max(0, slices.IndexFunc(cfg.Tiers, func(t config.Tier) bool { return t.Kind == config.Flash }))
	c.run = restart.Plan(c.files, restart.Conditions{
		Warm: c.warm, MaxDowntime: cfg.MaxDowntime, Boot: m.boot, Uptime: m.uptime, Clock: clk,
		Absent: tierfile.Spec{MapDAX: pmemtier.MapDAX, Intercept: m.intercept},
	})
	c.lastCAS.Store(c.run.FirstCAS)
	c.flushAt.Store(c.run.FlushAt)
	if s := c.memoryFile; s != nil {
		c.pageFile = memfile.Open(s.File, s.Geometry, c.DRAMSize(), s.Kept)
		if err := c.makeDRAM(); err != nil {
			return nil, err
		}
	}

	locationBits := c.dram.LocationBits()
	c.stores = []*store.Store{nil}
	for t := 1; t < len(c.tiers); t++ {
		env := store.Env{Run: c.run, Clock: clk, Patience: c.patience, WritePatience: c.patienceWith(t), Wrap: m.wrap}
		s, err := store.Open(c.tiers[t], c.files[t-1], env)
		if err != nil {
			return nil, fmt.Errorf("tiers[%d].path: %w", t, err)
		}
		c.stores, locationBits = append(c.stores, s), max(locationBits, s.Log.LocationBits())
	}
	for t := range len(c.tiers) - 1 {
		pair, err := routing.New(c.tiers, t, &c.counts, clk)
		if err != nil {
			return nil, fmt.Errorf("tiers[%d].promotion: %w", t, err)
		}
		c.pairs = append(c.pairs, pair)
	}
	hooks := index.Hooks{Release: c.release, Overflow: c.overflow, Birth: c.birth, Grew: c.room.low.Raise}
	if c.index, err = index.New(cfg.Tiers[0].Size/2, locationBits, hooks); err != nil {
		return nil, fmt.Errorf("tiers[0].size: %w; lower it", err)
	}
	c.index.Resize(c.indexLimit(c.DRAMSize())) // if that is refused, half will do

	c.run.Log()
	if err := c.recoverTiers(); err != nil {
		return nil, err
	}
	if err := c.run.Begin(); err != nil {
		return nil, err
	}
	// A flush that came in the middle of the loading would spare the rest of the file.
	c.loadAndStartMovers()
	c.flushIfDue(clk.Unix())
	c.movers.Go(c.runJanitor)
	c.recovered = c.index.Count().Items
	return c, nil
}

func (c *Cache) makeDRAM() (err error) {
	if c.dram, err = memtier.NewInFile(c.DRAMSize(), c.hash, c.pageFile); err != nil {
		return fmt.Errorf("tiers[0].size: %w; lower it", err)
	}
	return nil
}

func (c *Cache) openFiles(cfg *config.Config, m machine) error {
	files, err := tierfile.OpenAll(specsOf(cfg, m))
	if err != nil {
		return err
	}
	c.tiers = slices.Clone(cfg.Tiers)
	for t, l := range c.tiers {
		c.timing[t], c.copies[t].filled = emulate.New(l.Emulate), wait.NewSignal()
		if t > 0 {
			c.files, c.tiers[t].Size = append(c.files, &restart.Store{Name: l.Name, File: files[t-1]}), files[t-1].Size()
		}
	}
	if cfg.MemoryFile != "" {
		c.memoryFile = &restart.Store{Name: c.tiers[0].Name, File: files[len(files)-1]}
		c.files = append(c.files, c.memoryFile)
	}
	return nil
}

func (c *Cache) startMovers() {
	c.yieldDRAM()
	c.room.low.Raise() // a memory file may have brought more than fits
	for _, l := range c.stores[1:] {
		l.Begin()
	}
	c.movers.Go(c.newMover().runEvictor)
	for t := 1; t < len(c.tiers); t++ {
		c.movers.Go(func() { c.pairs[t-1].Run(c.ctx) })
		c.movers.Go(func() { c.newMover().runCopier(t) })
		c.movers.Go(func() { c.newMover().runReclaimer(t) })
		c.movers.Go(func() { c.stores[t].Monitor(c.ctx) })
	}
}

// BeginServing says that the start has succeeded, which ends the downtime that max_downtime
// limits. The first Client says so too.
func (c *Cache) BeginServing() {
	c.began.Do(func() {
		if verdict := c.run.Overdue(); verdict != "" && c.recovered > 0 {
			slog.Warn("starting cold: what has been recovered is dropped", "reason", verdict)
			c.flushMu.Lock()
			c.flush()
			c.flushMu.Unlock()
		}
		c.serving.Store(true)
		for _, l := range c.stores[1:] {
			l.SetServing(true)
		}
	})
}
