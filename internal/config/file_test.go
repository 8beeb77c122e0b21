package config

import (
	"encoding/binary"
	"fmt"
	"os"
	"reflect"
	"regexp"
	"strings"
	"testing"
	"unicode/utf16"

	"nhcd/internal/testenv"
)

const sample = `# café
listen: ["127.0.0.1:9"]
nhc:
  scheduler: "off"
tiers:
  - kind: dram
    size: 2GiB
    write_policy: write-through
  - kind: flash
    path: data/Flash
    size: 2000MB
`

func inUTF16(text string, order binary.AppendByteOrder) string {
	var file []byte
	for _, unit := range utf16.Encode([]rune(text)) {
		file = order.AppendUint16(file, unit)
	}
	return string(file)
}

func TestFileWorksAsPeopleSaveIt(t *testing.T) {
	want, err := Parse(sample)
	testenv.Must(t, err)
	edit := func(pairs ...string) string { return strings.NewReplacer(pairs...).Replace(sample) }
	for name, yaml := range map[string]string{
		"byte-order mark":        "\uFEFF" + sample,
		"UTF-16 from Windows":    inUTF16("\uFEFF"+edit("\n", "\r\n"), binary.LittleEndian),
		"UTF-16 big-endian":      inUTF16("\uFEFF"+sample, binary.BigEndian),
		"UTF-16 with no mark":    inUTF16(sample, binary.LittleEndian),
		"CR alone":               edit("\n", "\r"),
		"code page in a comment": edit("é", "\xe9"),
		"copied from a web page": edit("  ", "\u00A0\u00A0"),
		"document marks":         "---\n" + sample + "---\n",
		"sizes":                  edit("2GiB", "2G", "2000MB", "2 GB"),
		"other sizes":            edit("2GiB", "2gib", "2000MB", "2000000000"),
		"Kubernetes sizes":       edit("2GiB", "2Gi"),
		"letter case":            edit("kind: dram", "Kind: DRAM", "tiers", "TIERS", "scheduler", "Scheduler", "write-through", "Write_Through"),
		"one address":            edit(`["127.0.0.1:9"]`, "127.0.0.1:9"),
		"off unquoted":           edit(`"off"`, "off", "nhc:", "admin: off\nidle_timeout: off\nnhc:"),
		"off through YAML 1.1":   edit(`"off"`, "false"),
	} {
		if got, err := Parse(yaml); err != nil || !reflect.DeepEqual(got, want) {
			t.Errorf("%s: got %+v, %v", name, got, err)
		}
	}
}

func TestWhatWouldBeMisreadIsRefusedWithItsCause(t *testing.T) {
	for _, c := range [][3]string{
		{"size: 2GiB", "sise: 2GiB", "tiers[0].sise: unknown key; did you mean size?"},
		{"write_policy", "writePolicy", "did you mean write_policy?"},
		{"write-through", "write-trough", "did you mean write-through?"},
		{"nhc:", "connections: 5\nnhc:", "did you mean max_connections?"},
		{"  scheduler", "scheduler", "as in nhc.scheduler, so check the indentation"},
		{"data/Flash", "“data”", "tiers[1].path: “data” has typographic quotes"},
		{"data/Flash", "caf\xe9", "tiers[1].path: has a character that is not in UTF-8"},
		{"data/Flash", "~/flash", "tiers[1].path:"},
		{"nhc:", "threads: 1\nThreads: 2\nnhc:", "line 4 sets threads again, after line 3"},
		{"nhc:", "threads: 010\nnhc:", "line 3 has 010"},
		{"nhc:", "---\nnhc:", "line 4 starts a second document"},
		{"nhc:", "admin: true\nnhc:", "admin:"},
		{"nhc:", "\x1bnhc:", "line 3 has the control character"},
		{sample, "threads = 4", "line 1 is not a key with a value"},
		{"2GiB", "1,5GiB", "tiers[0].size:"},
		{"size: 2GiB", "size: 2GiB\n    write_budget: 1TB/day", "tiers[0].write_budget: only a flash tier"},
		{"size: 2000MB", "size: 2000MB\n    write_budget: 1GB/h", "tiers[1].write_budget:"},
		{"size: 2GiB", "size: 2GiB\n    roi: {out_of: 1}", "tiers[0].roi.needed:"},
	} {
		if _, err := Parse(strings.Replace(sample, c[0], c[1], 1)); !strings.Contains(fmt.Sprint(err), c[2]) {
			t.Errorf("%q gave %v, want %q", c[1], err, c[2])
		}
	}
}

func TestMistakeInAVariableNamesIt(t *testing.T) {
	t.Setenv("NHCD_TIERS_0_SIZE", "lots")
	if _, err := load("nhcd"); !strings.HasPrefix(fmt.Sprint(err), "NHCD_TIERS_0_SIZE: ") {
		t.Errorf("got %v", err)
	}
}

func TestResolvedYAMLComesToTheSameConfiguration(t *testing.T) {
	want, err := Parse(`
listen: ["mtls:proto[binary]:[::1]:9", "unix:/run/a: b", "udp:h:1"]
admin: localhost
pprof: on
tls: {cert: "c#.pem", ca: ca.pem}
max_downtime: 90m
tiers:
- {kind: dram, size: 1500kB, promotion: roi, roi: {hurdle: 1.5}, nhc: {scheduler: fixed, load_admit: 0.3}}
- {kind: pmem, name: "7", size: 1g, path: "yes", promotion: fussy, fussy: {hr_count: 9}, emulate: {latency: 4 US}}
- {kind: flash, size: 1TB, path: f, write_budget: 3 TB/d, emulate: {read_bandwidth: 60MB/s}}
max_item_size: 1025`)
	testenv.Must(t, err)
	if got, err := Parse(want.YAML()); err != nil || !reflect.DeepEqual(got, want) {
		t.Errorf("got %+v, %v from\n%s", got, err, want.YAML())
	}
}

func TestManualHasEveryKeyAndNoOther(t *testing.T) {
	manual, err := os.ReadFile("../../docs/configuration.md")
	testenv.Must(t, err)
	documented := map[string]bool{}
	for _, row := range regexp.MustCompile("(?m)^\\| `([a-z_.]+)` \\|").FindAllStringSubmatch(string(manual), -1) {
		documented[row[1]] = true
	}
	cfg, err := Parse("")
	testenv.Must(t, err)
	keys := map[string]bool{}
	for label := range cfg.Values() {
		key := strings.TrimPrefix(label, "tiers[0].")
		if keys[key] = true; !documented[key] {
			t.Errorf("%s has no row", key)
		}
	}
	for key := range documented {
		if !keys[key] {
			t.Errorf("%s has a row, and is no key", key)
		}
	}
}
