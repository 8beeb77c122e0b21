package config

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"nhcd/internal/emulate"
	"nhcd/internal/testenv"
)

func load(args ...string) (*Config, error) {
	flags, err := ParseFlags(args)
	if err != nil {
		return nil, err
	}
	return flags.Load()
}

func TestSizesHaveDecimalAndBinaryUnits(t *testing.T) {
	for text, want := range map[string]int64{
		"512": 512, "2MB": 2e6, "2MiB": 2 << 20, "2m": 2 << 20, "2G": 2 << 30, "2 gb": 2e9, "1.5kib": 1536,
	} {
		if got, err := parseSize(text); got != want || err != nil {
			t.Errorf("%q gave %d, %v; want %d", text, got, err, want)
		}
	}
	for _, text := range []string{"", "MiB", "-1m", "2 lots", "NaN", "1e30"} {
		if got, err := parseSize(text); err == nil {
			t.Errorf("%q passed as %d", text, got)
		}
	}
}

func TestTierInheritsTheNHCBlockAndIsNamedAfterItsKind(t *testing.T) {
	cfg, err := Parse(`
nhc: {scheduler: fixed, load_admit: 0.7}
tiers:
- {kind: dram, size: 8m, nhc: {load_admit: 0.2}}
- {kind: flash, size: 1GB, path: a, emulate: {read_bandwidth: 60MB/s, latency: 4ms}}
- {kind: flash, size: 1GB, path: b, nhc: {scheduler: off}}
- {kind: pmem, size: 1GB, path: c, name: cold}`)
	testenv.Must(t, err)
	var got []string
	for _, tier := range cfg.Tiers {
		got = append(got, fmt.Sprint(tier.Name, " ", tier.NHC.Scheduler, " ", tier.NHC.LoadAdmit))
	}
	if want := "dram fixed 0.2, flash fixed 0.7, flash2 off 0.7, cold fixed 0.7"; strings.Join(got, ", ") != want {
		t.Errorf("got %q, want %s", got, want)
	}
	if want := (emulate.Profile{ReadBandwidth: 60e6, Latency: 4 * time.Millisecond}); *cfg.Tiers[1].Emulate != want {
		t.Errorf("emulates %+v, want %+v", *cfg.Tiers[1].Emulate, want)
	}
}

func TestMistakeIsOneLineWithTheKeyAndACure(t *testing.T) {
	const dram = "tiers:\n- {kind: dram, size: 8m}\n"
	for yaml, key := range map[string]string{
		"thraeds: 2":                                   "thraeds: unknown key; did you mean threads?",
		"threads: many":                                "threads:",
		"threads: [1, 2]\nengine: epoll":               "threads:",
		"engine: select":                               "engine:",
		"listen: [11211]":                              "listen:",
		"listen: []":                                   "listen:",
		"max_item_size: 40m":                           "max_item_size:",
		"nhc: {load_admit: 1.5}":                       "nhc.load_admit:",
		"nhc: {schedular: off}":                        "nhc.schedular: unknown key",
		"nhc: orthus":                                  "nhc:",
		"tiers: []":                                    "tiers:",
		"tiers: {kind: dram}":                          "tiers:",
		"tiers: [{kind: dram}]":                        "tiers[0].size: missing",
		"tiers: [{kind: dram, size: 256}]":             "tiers[0].size:",
		"tiers: [{kind: dram, size: big}]":             "tiers[0].size:",
		"tiers: [{kind: dram, size: 8m, name: 'a:b'}]": "tiers[0].name:",
		"tiers: [{kind: flash, size: 8m, path: f}]":    "tiers[0].kind:",
		"tiers:\n\t- kind: dram":                       "line 2 is indented with a tab",

		dram + "- {kind: dram, size: 8m}":                                                "tiers[1].kind:",
		dram + "- {kind: pmem, size: 8m}":                                                "tiers[1].path: missing",
		dram + "- {kind: pmem, size: 8m, path: p, colour: red}":                          "tiers[1].colour: unknown key",
		dram + "- {kind: pmem, size: 8m, path: p, emulate: {latency: 4}}":                "tiers[1].emulate.latency:",
		dram + "- {kind: pmem, size: 8m, path: p}\n- {kind: flash, size: 8m, path: ./p}": "tiers[2].path:",
	} {
		_, err := Parse(yaml)
		message := fmt.Sprint(err)
		hasCure := strings.Contains(message, "; ") || strings.Contains(message, "list one") || strings.Contains(message, "takes one")
		if !strings.HasPrefix(message, key) || !hasCure || strings.Contains(message, "\n") {
			t.Errorf("%q gave %q, want one line that starts with %q", yaml, message, key)
		}
	}
}

func TestFlagsBeatTheEnvironmentWhichBeatsTheFile(t *testing.T) {
	file := filepath.Join(t.TempDir(), "config.json")
	testenv.Must(t, os.WriteFile(file, []byte(`{"threads": 1, "max_connections": 10, "engine": "evio",
		"tiers": [{"kind": "dram", "size": "8m"}, {"kind": "pmem", "size": "8m", "path": "p"}]}`), 0o600))
	t.Setenv("NHCD_THREADS", "2")
	t.Setenv("NHCD_MAX_CONNECTIONS", "20")
	t.Setenv("NHCD_TIERS_0_SIZE", "16m")
	t.Setenv("NHCD_TIERS_1_SIZE", "16m")
	cfg, err := load("nhcd", "--config", file, "-t", "3", "-m", "32")
	testenv.Must(t, err)
	got := fmt.Sprintln(cfg.Threads, cfg.MaxConnections, cfg.Engine, cfg.Tiers[0].Size>>20, cfg.Tiers[1].Size>>20)
	if want := "3 20 evio 32 16\n"; got != want {
		t.Errorf("got %q, want %q", got, want)
	}
}

func TestListenFlagsFollowMemcached(t *testing.T) {
	for line, want := range map[string]string{
		"nhcd":                               "[127.0.0.1:11211]",
		"/usr/bin/memcached":                 "[:11211]",
		"nhcd -p 9":                          "[127.0.0.1:9]",
		"nhcd -p9 -l 10.0.0.1 -l ::1,host:7": "[10.0.0.1:9 [::1]:9 host:7]",
		"nhcd -p 9 -U 9 -s /run/socket":      "[unix:/run/socket]",
		"nhcd -U 9":                          "[127.0.0.1:9 udp:127.0.0.1:9]",
		"nhcd -p 0 -U 9 -l a;b":              "[udp:a:9 udp:b:9]",
		"nhcd -p -1 -U 0":                    "[127.0.0.1:0]",
		"nhcd -l proto[ascii]:tag_x_:a:7":    "[a:7]",
	} {
		cfg, err := load(strings.Fields(line)...)
		testenv.Must(t, err)
		if got := fmt.Sprint(cfg.Listen); got != want {
			t.Errorf("%s listens on %s, want %s", line, got, want)
		}
	}
}

func TestWrongFlagIsNamed(t *testing.T) {
	for line, want := range map[string]string{
		"--bogus": "--bogus", "-p 70000": "-p:", "-m lots": "-m:", "-t -1": "-t:", "-t 0": "-t:", "-I 1": "-I:",
		"-y": "-y", "--disable": "--disable", "--daemon=1": "takes no value", "-p": "-p", "-s socket -a 9": "-a:", "-B http": "-B:",
		"-o bogus": `"bogus"`, "-o idle_timeout": "idle_timeout", "-o idle_timeout=soon": "-o idle_timeout:",
		"-o ext_path=file": "ext_path",
		"config.yaml":      "--config", "--config /no/such/file": "--config:",
	} {
		if _, err := load(strings.Fields("nhcd " + line)...); !strings.Contains(fmt.Sprint(err), want) {
			t.Errorf("%s gave %v, want a mention of %s", line, err, want)
		}
	}
}
