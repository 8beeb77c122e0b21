package config

import (
	"fmt"
	"path/filepath"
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

func defaultTier() Tier {
	return Tier{
		DirectIO: true, MinTTL: 5 * time.Second, WritePolicy: WriteBack, Promotion: Always,
		Fussy: FussyCache{FreqThreshold: 4, AccessThreshold: 200, HRCount: 5},
		ROI:   ReturnOnInvestment{Period: time.Second, Hurdle: 2, Needed: 2, OutOf: MaxROIPeriods},
	}
}

func defaultNHC() NHC {
	return NHC{
		Scheduler: Adaptive, Target: Throughput,
		LoadAdmit: 1, DataAdmit: true,
		Interval: 25 * time.Millisecond, Step: 0.02, Stability: 0.001, Alpha: 0.05,
	}
}

var schedulers = []Scheduler{Adaptive, Orthus, Fixed, Off}

func readNHC(parent section, n NHC) NHC {
	s := parent.child("nhc", "nhc",
		"scheduler", "target", "load_admit", "data_admit", "interval", "step", "stability", "alpha", "always_admit_data")
	choose(s, "scheduler", &n.Scheduler, schedulers...)
	choose(s, "target", &n.Target, Throughput, AvgLatency, P99Latency)
	s.number("load_admit", &n.LoadAdmit, 0, 1)
	s.boolean("data_admit", &n.DataAdmit)
	s.duration("interval", &n.Interval, time.Millisecond, time.Minute)
	s.number("step", &n.Step, 0.001, 1)
	s.number("stability", &n.Stability, 0, 1)
	s.number("alpha", &n.Alpha, 0, 1)
	s.boolean("always_admit_data", &n.AlwaysAdmitData)
	return n
}

func (cfg *Config) readTiers(top section, n NHC) {
	if !top.settings.IsSet("tiers") {
		// memcached's default size. viper looks into lists only where a file put them.
		_ = top.settings.MergeConfigMap(map[string]any{"tiers": []any{map[string]any{"kind": DRAM, "size": "64MiB"}}}) // never fails
	}
	list, _ := top.settings.Get("tiers").([]any)
	if len(list) == 0 || len(list) > tier.Max {
		top.fail("tiers", "list one dram tier, then up to %d of pmem or flash, each starting with a dash", tier.Max-1)
		return
	}
	for t := range list {
		s := top.child(fmt.Sprint("tiers.", t), fmt.Sprintf("tiers[%d]", t),
			"name", "kind", "path", "size", "direct_io", "write_policy", "promotion", "fussy", "roi", "write_budget", "min_ttl", "nhc", "emulate")
		next := defaultTier()
		s.text("name", &next.Name)
		choose(s, "kind", &next.Kind, DRAM, PMEM, Flash)
		s.text("path", &next.Path)
		s.size("size", &next.Size, minTierSize, maxTierSize)
		s.boolean("direct_io", &next.DirectIO)
		choose(s, "write_policy", &next.WritePolicy, WriteBack, WriteThrough, WriteAround)
		s.dailyBytes("write_budget", &next.WriteBudget)
		s.duration("min_ttl", &next.MinTTL, 0, 24*time.Hour)
		next.readPromotion(s)
		next.NHC, next.Emulate = readNHC(s, n), readProfile(s)
		cfg.checkTier(s, &next)
		cfg.Tiers = append(cfg.Tiers, next)
	}
	cfg.nameTiers()
}

func (t *Tier) readPromotion(s section) {
	choose(s, "promotion", &t.Promotion, Always, Fussy, ROI)

	fussy := s.child("fussy", "fussy", "freq_threshold", "access_threshold", "hr_count")
	fussy.integer("freq_threshold", &t.Fussy.FreqThreshold, 1, 1000)
	fussy.integer("access_threshold", &t.Fussy.AccessThreshold, 10, 1_000_000)
	fussy.integer("hr_count", &t.Fussy.HRCount, 1, 1_000_000)

	roi := s.child("roi", "roi", "period", "hurdle", "needed", "out_of")
	roi.duration("period", &t.ROI.Period, 10*time.Millisecond, 24*time.Hour)
	roi.number("hurdle", &t.ROI.Hurdle, 0, 1000)
	roi.integer("needed", &t.ROI.Needed, 1, MaxROIPeriods)
	roi.integer("out_of", &t.ROI.OutOf, 1, MaxROIPeriods)
	if t.ROI.Needed > t.ROI.OutOf {
		roi.fail("needed", "%d periods cannot pass out of %d; lower it, or raise out_of", t.ROI.Needed, t.ROI.OutOf)
	}
}

func readProfile(parent section) *emulate.Profile {
	var p emulate.Profile
	s := parent.child("emulate", "emulate", "read_bandwidth", "write_bandwidth", "latency")
	s.bandwidth("read_bandwidth", &p.ReadBandwidth)
	s.bandwidth("write_bandwidth", &p.WriteBandwidth)
	s.duration("latency", &p.Latency, 0, 10*time.Second)
	if p == (emulate.Profile{}) {
		return nil
	}
	return &p
}

var tierName = regexp.MustCompile(`^[A-Za-z0-9_-]{0,64}$`)

// checkTier checks a tier against those above it.
func (cfg *Config) checkTier(s section, next *Tier) {
	first := len(cfg.Tiers) == 0
	switch {
	case next.Kind == "":
		s.fail("kind", "missing; choose from dram, pmem, flash")
	case first && next.Kind != DRAM:
		s.fail("kind", "the first tier must be dram; put one before this")
	case !first && next.Kind == DRAM:
		s.fail("kind", "only the first tier may be dram; choose pmem or flash")
	case next.Size == 0:
		s.fail("size", "missing; give one such as 512MiB")
	case first && next.Path != "":
		s.fail("path", "a dram tier has no file; remove the path")
	case !first && next.Path == "":
		s.fail("path", "missing; name a file or a device")
	case next.Kind != Flash && next.WriteBudget > 0:
		s.fail("write_budget", "only a flash tier has one; move it there")
	case !tierName.MatchString(next.Name):
		s.fail("name", "%q cannot name stats; use up to 64 letters, digits, _ and -", next.Name)
	}
	for t, above := range cfg.Tiers {
		if next.Name != "" && next.Name == above.Name {
			s.fail("name", "tiers[%d] is also called %s; choose another name", t, next.Name)
		}
		if t > 0 && filepath.Clean(next.Path) == filepath.Clean(above.Path) {
			s.fail("path", "tiers[%d] also uses %s; give each tier a file of its own", t, next.Path)
		}
	}
}

// nameTiers calls unnamed tiers by their kind: flash, flash2, and so on.
func (cfg *Config) nameTiers() {
	for t := range cfg.Tiers {
		for n, kind := 1, cfg.Tiers[t].Kind; cfg.Tiers[t].Name == ""; n++ {
			name := strings.TrimSuffix(fmt.Sprint(kind, n), "1")
			if !slices.ContainsFunc(cfg.Tiers, func(other Tier) bool { return other.Name == name }) {
				cfg.Tiers[t].Name = name
			}
		}
	}
}
