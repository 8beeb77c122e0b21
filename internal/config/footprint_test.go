package config

import (
	"fmt"
	"strings"
	"testing"

	"nhcd/internal/testenv"
)

func TestOverheadFitsItsHeadroomOrComesFromTheItems(t *testing.T) {
	const started = 5 << 20
	for _, c := range []struct {
		yaml        string
		dram, limit int64 // MiB
		connections int
		budget      int64
		warning     string
	}{
		{"", 64, 0, 100, 128, ""}, {"", 256, 0, 100, 20, ""}, {"", 4096, 0, 100, 128, ""},
		{"max_connections: 20000", 256, 0, 20_000, 20, ""}, {"max_item_size: 32MiB", 256, 0, 100, 128, "max_item_size"},
		{"", 64, 128, 100, 17, ""}, {"", 256, 307, 100, 16, ""}, {"", 1024, 512, 100, 16, "memory limit of 512 MiB"},
		{"client_memory: 200MiB", 256, 0, 100, 200, ""},
	} {
		cfg, err := Parse(fmt.Sprintf("threads: 2\n%s\ntiers: [{kind: dram, size: %dMiB}]", c.yaml, c.dram))
		testenv.Must(t, err)
		cfg.MemoryLimit, cfg.Warnings = c.limit<<20, nil
		cfg.fitMemory()
		dram := c.dram << 20
		aside := cfg.SetAside(dram, started, c.connections)
		whole, most := dram-aside+cfg.overhead(started, c.connections)+cfg.SocketMemory(dram), int64(1<<62)
		if c.limit > 0 {
			most = c.limit << 20
		} else if c.dram >= 256 && !cfg.clientMemoryIsSet {
			most = dram * 6 / 5
		}
		if warnings := strings.Join(cfg.Warnings, ""); whole > most || aside > 0 && whole < most-1 || cfg.ClientBudget() != c.budget<<20 ||
			!strings.Contains(warnings, c.warning) || c.warning == "" && warnings != "" {
			t.Errorf("%+v: %d MiB in all, %d set aside and %d for clients, with the warnings %q", c, whole>>20, aside>>20, cfg.ClientBudget()>>20, warnings)
		}
	}
}

func TestSmallCacheOnALargeMachineStartsOnlyTheThreadsThatItCanPayFor(t *testing.T) {
	defer func(before int) { cpus = before }(cpus)
	cpus = 64
	for flags, want := range map[string]int{"-m 64": 64, "-m 256": 5, "-m 1024": 20, "-m 4096": 64, "-m 256 -t 64": 64} {
		cfg, err := load(strings.Fields("nhcd " + flags)...)
		testenv.Must(t, err)
		if warned := strings.Contains(strings.Join(cfg.Warnings, ""), "64 threads take"); cfg.Threads != want || warned != strings.Contains(flags, "-t") {
			t.Errorf("%s gives %d threads, and the warnings %q", flags, cfg.Threads, cfg.Warnings)
		}
	}
}
