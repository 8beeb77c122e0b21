package config

import (
	"cmp"
	"fmt"
	"path/filepath"
	"slices"
	"strconv"
	"strings"

	"nhcd/internal/numa"
	"nhcd/internal/tier"
)

// maxPoolSize leaves the index 29 bits of fingerprint.
const maxPoolSize = 128 << 40

// readPlace reads where a tier lies: a path and a size, or a list of them.
func (t *Tier) readPlace(s section) {
	given := s.get("drives")
	if list, _ := given.([]any); len(list) > 0 && len(list) <= tier.MaxDrives {
		t.Drives = make([]Drive, len(list))
	} else if given != nil {
		s.fail("drives", "list 1 to %d, each starting with a dash and with a path and a size", tier.MaxDrives)
	}
	t.readNodes(s)
	single := s.when(len(t.Drives) == 0)
	single.path("path", &t.Path)
	single.size("size", &t.Size, minTierSize, maxTierSize)
	drives := s.when(len(t.Drives) > 0).child("drives")
	if len(t.Drives) == 0 {
		return
	}
	for _, key := range []string{"path", "size"} {
		if s.get(key) != nil {
			s.fail(key, "the tier has drives, each with its own; remove one or the other")
		}
	}
	t.Size = 0
	for n := range t.Drives {
		d, entry := &t.Drives[n], drives.element(n)
		entry.path("path", &d.Path)
		entry.size("size", &d.Size, minTierSize, maxTierSize)
		switch t.Size += d.Size; {
		case d.Path == "":
			entry.fail("path", "missing; name a file or a device")
		case strings.HasSuffix(d.Path, "/"):
			entry.fail("path", "%s is a folder; name a file in it", d.Path)
		case d.Size == 0:
			entry.fail("size", "missing; give one such as 512GiB")
		case t.Size > maxPoolSize:
			entry.fail("size", "the drives come to over %s; lower it", formatSize(maxPoolSize))
		}
	}
}

func (t *Tier) readNodes(s section) {
	const key = "numa_nodes"
	if texts, ok := s.list(key); ok {
		if t.NUMANodes = nil; len(texts) == 0 || len(texts) > tier.MaxDrives {
			s.fail(key, "list 1 to %d nodes, such as [2, 3]", tier.MaxDrives)
		}
		for _, text := range texts {
			node, err := strconv.Atoi(strings.TrimSpace(text))
			if err != nil || node < 0 || node >= numa.MaxNodes || slices.Contains(t.NUMANodes, node) {
				s.fail(key, "%q will not do; give each node's number once, as numactl --hardware has it", text)
			}
			t.NUMANodes = append(t.NUMANodes, node)
		}
	}
	s.when(len(t.NUMANodes) > 0).note(key, strings.ReplaceAll(fmt.Sprint(t.NUMANodes), " ", ", "))
	switch {
	case len(t.NUMANodes) == 0:
	case t.Kind != PMEM:
		s.fail(key, "only a pmem tier has them; use kind: pmem")
	case s.get("path") != nil || len(t.Drives) > 0:
		s.fail(key, "such a tier has no file; remove one or the other")
	}
}

// NamedNodes returns the NUMA nodes that tiers lie on, and their bytes.
func (cfg *Config) NamedNodes() (nodes []int, bytes int64) {
	for _, t := range cfg.Tiers {
		if len(t.NUMANodes) > 0 {
			nodes, bytes = append(nodes, t.NUMANodes...), bytes+t.Size
		}
	}
	return nodes, bytes
}

// checkDrives refuses a path that the tier or one above it has already.
func (t *Tier) checkDrives(s section, above []Tier) {
	for n, d := range t.AllDrives() {
		key, isSame := "path", func(other Drive) bool { return absolute(other.Path) == absolute(d.Path) }
		if len(t.Drives) > 0 {
			key = "drives"
		}
		if slices.ContainsFunc(t.AllDrives()[:n], isSame) {
			s.fail(key, "%s is listed twice; name each file or device once", d.Path)
		}
		for i := 1; i < len(above); i++ {
			if len(above[i].NUMANodes) == 0 && slices.ContainsFunc(above[i].AllDrives(), isSame) {
				s.fail(key, "tiers[%d] also uses %s; give each tier a file of its own", i, d.Path)
			}
		}
	}
}

func absolute(path string) string {
	whole, _ := filepath.Abs(path) // fails if the working directory is gone
	return cmp.Or(whole, path)
}

// addExtPath gives the tier of ext_path one more drive.
func (cfg *Config) addExtPath(d Drive) {
	last := &cfg.Tiers[len(cfg.Tiers)-1]
	if !last.Shrinkable {
		next := defaultTier(cfg.NHC)
		next.Kind, next.Path, next.Size, next.Shrinkable = Flash, d.Path, d.Size, true
		cfg.Tiers = append(cfg.Tiers, next)
		cfg.nameTiers()
		return
	}
	drives := last.AllDrives()
	if len(cfg.Tiers)+len(drives) <= tier.Max {
		d.FormerTier = cfg.freeName(Flash)
	}
	last.Path, last.Size, last.Drives = "", last.Size+d.Size, slices.Concat(drives, []Drive{d})
}
