package config

import (
	"cmp"
	"fmt"
	"regexp"
	"slices"
	"strings"
	"time"

	"nhcd/internal/emulate"
	"nhcd/internal/tier"
)

const (
	minTierSize = 1 << 20
	maxTierSize = 16 << 40 // leaves the index 32 bits of fingerprint
)

func defaultTier(inherited NHC) Tier {
	return Tier{
		DirectIO: true, MinTTL: 5 * time.Second, WritePolicy: WriteBack, Promotion: Gainful, NHC: inherited,
		Fussy: FussyCache{FreqThreshold: 4, AccessThreshold: 200, HRCount: 5},
		ROI:   ReturnOnInvestment{Period: time.Second, Hurdle: 2, Needed: 2, OutOf: MaxROIPeriods},
	}
}

func defaultNHC() NHC {
	return NHC{
		Scheduler: Adaptive, Target: Throughput,
		LoadAdmit: 1, WriteAdmit: 1, DataAdmit: true,
		Interval: 25 * time.Millisecond, Step: 0.02, Stability: 0.001, Alpha: 0.05,
	}
}

var schedulers = []Scheduler{Adaptive, Orthus, Fixed, Off}

func (n *NHC) read(parent section) {
	s := parent.child("nhc")
	choose(s, "scheduler", &n.Scheduler, schedulers...)
	tuned := s.needs(n.Scheduler == Adaptive || n.Scheduler == Orthus, "it needs scheduler: adaptive or orthus")
	choose(tuned, "target", &n.Target, Throughput, AvgLatency, P99Latency)

	fixed := s.needs(n.Scheduler == Fixed, "it needs scheduler: fixed")
	fixed.number("load_admit", &n.LoadAdmit, 0, 1)
	fixed.number("write_admit", &n.WriteAdmit, 0, 1)
	fixed.boolean("data_admit", &n.DataAdmit)

	orthus := s.needs(n.Scheduler == Orthus, "it needs scheduler: orthus")
	orthus.duration("interval", &n.Interval, time.Millisecond, time.Minute)
	orthus.number("step", &n.Step, 0.001, 1)
	orthus.number("stability", &n.Stability, 0, 1)
	orthus.number("alpha", &n.Alpha, 0, 1)
	orthus.boolean("always_admit_data", &n.AlwaysAdmitData)
}

func (cfg *Config) readTiers(top section) {
	tiers := top.child("tiers")
	if cfg.Tiers == nil {
		if (setting{value: top.get("tiers")}).isEmpty() {
			// memcached's default size. viper looks into lists only where a file put them.
			_ = top.settings.MergeConfigMap(map[string]any{"tiers": []any{map[string]any{"kind": DRAM, "size": "64MiB"}}}) // never fails
		}
		list, _ := top.get("tiers").([]any)
		if len(list) == 0 || len(list) > tier.Max {
			top.fail("tiers", "list one dram tier, then up to %d of pmem or flash, each starting with a dash", tier.Max-1)
			return
		}
		cfg.Tiers = slices.Repeat([]Tier{defaultTier(cfg.NHC)}, len(list))
	}
	for t := range cfg.Tiers {
		s := tiers.element(t)
		cfg.Tiers[t].read(s, t < len(cfg.Tiers)-1)
		cfg.Tiers[t].check(s, cfg.Tiers[:t])
	}
	cfg.nameTiers()
}

func (t *Tier) read(s section, hasNext bool) {
	choose(s, "kind", &t.Kind, DRAM, PMEM, Flash)
	s.text("name", &t.Name)
	t.readPlace(s)

	flash := s.needs(t.Kind == Flash, "only a flash tier uses it")
	flash.boolean("direct_io", &t.DirectIO)
	flash.rate("write_budget", &t.WriteBudget, 1e6, "500GB/day")
	flash.duration("min_ttl", &t.MinTTL, 0, 24*time.Hour)

	pair := s.needs(hasNext, "it concerns the next tier, and this is the last")
	choose(pair, "write_policy", &t.WritePolicy, WriteBack, WriteThrough, WriteAround)
	t.readPromotion(pair)
	t.NHC.read(pair)
	t.readProfile(s.child("emulate"))
}

func (t *Tier) readPromotion(s section) {
	choose(s, "promotion", &t.Promotion, Gainful, Always, Fussy, ROI)

	fussy := s.needs(t.Promotion == Fussy, "it needs promotion: fussy").child("fussy")
	fussy.integer("freq_threshold", &t.Fussy.FreqThreshold, 1, 1000)
	fussy.integer("access_threshold", &t.Fussy.AccessThreshold, 10, 1_000_000)
	fussy.integer("hr_count", &t.Fussy.HRCount, 1, 1_000_000)

	roi := s.needs(t.Promotion == ROI, "it needs promotion: roi").child("roi")
	roi.duration("period", &t.ROI.Period, 10*time.Millisecond, 24*time.Hour)
	roi.number("hurdle", &t.ROI.Hurdle, 0, 1000)
	roi.integer("needed", &t.ROI.Needed, 1, MaxROIPeriods)
	roi.integer("out_of", &t.ROI.OutOf, 1, MaxROIPeriods)
	if t.ROI.Needed > t.ROI.OutOf {
		roi.fail("needed", "%d periods cannot pass out of %d; lower it, or raise out_of", t.ROI.Needed, t.ROI.OutOf)
	}
}

func (t *Tier) readProfile(s section) {
	p := *cmp.Or(t.Emulate, new(emulate.Profile))
	s.rate("read_bandwidth", &p.ReadBandwidth, 1000, "60MB/s")
	s.rate("write_bandwidth", &p.WriteBandwidth, 1000, "40MB/s")
	s.when(p.Latency > 0).duration("latency", &p.Latency, 0, 10*time.Second)
	if p != (emulate.Profile{}) {
		t.Emulate = &p
	}
}

var tierName = regexp.MustCompile(`^[A-Za-z0-9_-]{0,64}$`)

// check checks a tier against those above it.
func (t *Tier) check(s section, above []Tier) {
	first := len(above) == 0
	switch {
	case t.Kind == "":
		s.fail("kind", "missing; choose from dram, pmem, flash")
	case first && t.Kind != DRAM:
		s.fail("kind", "the first tier must be dram; put one before this")
	case !first && t.Kind == DRAM:
		s.fail("kind", "only the first tier may be dram; choose pmem or flash")
	case first && len(t.Drives) > 0:
		s.fail("drives", "a dram tier has no file; remove them")
	case t.Size == 0:
		s.fail("size", "missing; give one such as 512MiB")
	case first && t.Path != "":
		s.fail("path", "a dram tier has no file; remove the path")
	case !first && t.Path == "" && len(t.Drives)+len(t.NUMANodes) == 0:
		s.fail("path", "missing; name a file or a device")
	case strings.HasSuffix(t.Path, "/"):
		s.fail("path", "%s is a folder; name a file in it", t.Path)
	case t.Kind != Flash && t.WriteBudget > 0:
		s.fail("write_budget", "only a flash tier has one; move it there")
	case !tierName.MatchString(t.Name):
		s.fail("name", "%q cannot name stats; use up to 64 letters, digits, _ and -", t.Name)
	}
	for i, other := range above {
		if t.Name != "" && t.Name == other.Name {
			s.fail("name", "tiers[%d] is also called %s; choose another name", i, t.Name)
		}
	}
	if !first && len(t.NUMANodes) == 0 {
		t.checkDrives(s, above)
	}
}

// nameTiers calls unnamed tiers by their kind: flash, flash2, and so on.
func (cfg *Config) nameTiers() {
	for t := range cfg.Tiers {
		if cfg.Tiers[t].Name == "" {
			cfg.Tiers[t].Name = cfg.freeName(cfg.Tiers[t].Kind)
		}
	}
}

func (cfg *Config) freeName(kind Kind) string {
	for n := 1; ; n++ {
		name := strings.TrimSuffix(fmt.Sprint(kind, n), "1")
		if !slices.ContainsFunc(cfg.Tiers, func(t Tier) bool {
			return t.Name == name || slices.ContainsFunc(t.Drives, func(d Drive) bool { return d.FormerTier == name })
		}) {
			return name
		}
	}
}
