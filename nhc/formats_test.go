package nhc

import (
	"bytes"
	"compress/gzip"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"maps"
	"os"
	"slices"
	"strings"
	"testing"
	"time"

	"nhcd/internal/item"
	"nhcd/internal/restart"
	"nhcd/internal/testenv"
	"nhcd/internal/tierfile"
)

// Every release must open the files in testdata. Nothing here can write them, as they
// would then show only that today's code reads its own. A new format gets a folder of its own.

// These three were written through the rig, before the first release. A key was flushed, one
// deleted, one overwritten and one invalidated, and the last was set while both tiers failed.
func TestFilesOfFormatVersion1Open(t *testing.T) {
	const yaml = `max_item_size: 16KiB
tiers:
- {kind: dram, size: 1MiB, write_policy: write-through}
- {kind: pmem, size: 1MiB, path: $DIR/pmem, write_policy: write-through}
- {kind: flash, size: 1MiB, path: $DIR/flash}
`
	want := map[string]item.Meta{
		"plain": {CAS: 11, ValueSize: 5}, "empty": {CAS: 12}, "long": {CAS: 13, ValueSize: 5000, Flags: 0xdeadbeef, Expiry: 4_200_000_000},
		"stale": {CAS: 14, ValueSize: 600, Marks: item.Stale | item.Base64Key}, "only in dram": {CAS: 15, ValueSize: 9},
	}
	s, names := newSite(t), []string{"pmem", "flash", "memory"}
	withMemoryFile(s)
	for _, name := range names {
		decompress(t, "testdata/format1/"+name+".gz", s.folder+"/"+name)
	}

	r := s.start(yaml)
	r.wantStats(map[string]int{"curr_items": 5, "tier_dram_items": 1, "tier_pmem_items": 4, "tier_flash_items": 4})
	for key, meta := range want {
		r.lookUp([]byte(key), r.hash([]byte(key)))
		if r.meta.Accessed = 0; !r.found || r.meta != meta || string(r.value) != string(valueOf(len(key), meta.ValueSize)) {
			t.Errorf("%s came back as %+v, %.20q", key, r.meta, r.value)
		}
	}
}

const sampleTiers = `max_item_size: 64KiB
tiers:
- {kind: dram, size: 1MiB}
- {kind: pmem, size: 2MiB, path: $DIR/pmem}
- {kind: flash, size: 8MiB, path: $DIR/flash}
`

// The files in format1/stopped and killed were written by the binary of release 0.1.0, on Linux with
// 4 KiB pages, in /tmp/nhcd-format1. Its tiers were sampleTiers: write-back for the one that
// got SIGTERM, and write-through for the one that got SIGKILL. Over a socket, a client
//
//   - set 2 MB of items, and flushed them;
//   - set 3 MB of items of 0 to 65,000 bytes, some with flags or an expiry in 2037;
//   - deleted, overwrote and touched some at once, and others after they had left DRAM;
//   - before the kill, pushed those out of flash's write buffers with items that it then
//     deleted, and made some last changes that only pmem has;
//   - asked for a flush at sampleFlushAt.
//
// Those of format 2 were made alike, in /tmp/nhcd-format2. The stopped server had a memory file too.
// The killed one had been stopped after the touches, and its last deletes are still in the journals.
//
// items.txt is the client's record of what was acknowledged. A line is a key and "gone", or a
// key, the two arguments of valueOf, the flags, the CAS and the expiry.
func TestFilesOfEveryFormatOpenWhole(t *testing.T) {
	const sampleFlushAt = 2_146_000_000
	for _, ending := range []string{"format1/stopped", "format1/killed", "format2/stopped", "format2/killed"} {
		t.Run(ending, func(t *testing.T) {
			s, folder := newSite(t), "testdata/"+ending
			for _, name := range []string{"/pmem", "/flash"} {
				decompress(t, folder+name+".gz", s.folder+name)
			}
			if s.memoryFile = ending == "format2/stopped"; s.memoryFile {
				decompress(t, folder+"/memory.gz", s.folder+"/memory")
			}
			boot, written := readLabel(t, s.folder+"/pmem")
			if strings.HasSuffix(ending, "killed") {
				s.boot = boot // under any other, the page cache may have been lost
			}
			s.clock.Skip(time.Until(written.Add(time.Hour)))
			s.uptime = func() time.Duration { return 0 }
			s.intercept = asIfNotCopied
			live, gone := readSampleItems(t, folder+"/items.txt")

			r := s.start(sampleTiers)
			r.wantStats(map[string]int{"recovered_items": len(live)})
			r.wantSampleItems(live, gone)
			r.stop()

			// What today's code has made of the files is whole too.
			r = s.start(sampleTiers)
			r.wantSampleItems(live, gone)
			s.clock.Skip(time.Unix(sampleFlushAt, 0).Sub(s.clock.Time()))
			r.wantSampleItems(nil, slices.Collect(maps.Keys(live)))
		})
	}
}

// The file in format2/slabs is the memory file of a server with -m 6 -I 512k, from a clean stop. It has
// whole items, chains with pieces of every size, and the holes of deleted and overwritten ones.
func TestMemoryFileThatHoldsPagesOpensWhole(t *testing.T) {
	const folder = "testdata/format2/slabs"
	s := newSite(t)
	decompress(t, folder+"/memory.gz", s.folder+"/memory")
	_, written := readLabel(t, s.folder+"/memory")
	s.clock.Skip(time.Until(written.Add(time.Hour)))
	s.memoryFile, s.uptime, s.intercept = true, func() time.Duration { return 0 }, asIfNotCopied
	live, gone := readSampleItems(t, folder+"/items.txt")
	for range 2 {
		r := s.start("{max_item_size: 512KiB, tiers: [{kind: dram, size: 6MiB}]}")
		r.wantStats(map[string]int{"recovered_items": len(live)})
		r.wantSampleItems(live, gone)
		r.stop()
	}
}

// asIfNotCopied keeps a sample from starting cold for being a copy.
func asIfNotCopied(f *tierfile.File, step tierfile.Step) error {
	if step == tierfile.Opening && !f.Found.IsFormat1 {
		f.Identity = f.Found.Identity
	}
	return nil
}

// readLabel takes its offsets from docs/format.md, and not from the code under test.
func readLabel(t *testing.T, path string) (boot restart.BootID, written time.Time) {
	file, err := os.ReadFile(path)
	testenv.Must(t, err)
	return restart.BootID(file[52:68]), time.Unix(int64(binary.LittleEndian.Uint32(file[76:])), 0)
}

type sampleItem struct {
	meta  item.Meta
	value []byte
}

func readSampleItems(t *testing.T, path string) (live map[string]sampleItem, gone []string) {
	text, err := os.ReadFile(path)
	testenv.Must(t, err)
	live = map[string]sampleItem{}
	for line := range strings.Lines(string(text)) {
		key, rest, _ := strings.Cut(strings.TrimSpace(line), " ")
		if rest == "gone" {
			gone = append(gone, key)
			continue
		}
		var n int
		var m item.Meta
		_, err := fmt.Sscan(rest, &n, &m.ValueSize, &m.Flags, &m.CAS, &m.Expiry)
		testenv.Must(t, err)
		live[key] = sampleItem{m, valueOf(n, m.ValueSize)}
	}
	return live, gone
}

func (r *rig) wantSampleItems(live map[string]sampleItem, gone []string) {
	r.t.Helper()
	for key, want := range live {
		if !r.lookUp([]byte(key), r.hash([]byte(key))) {
			r.t.Errorf("%s is lost", key)
		} else if r.meta.Accessed = 0; r.meta != want.meta || !bytes.Equal(r.value, want.value) {
			r.t.Errorf("%s came back as %+v, %.20q; want %+v, %.20q", key, r.meta, r.value, want.meta, want.value)
		}
	}
	for _, key := range gone {
		if r.lookUp([]byte(key), r.hash([]byte(key))) {
			r.t.Errorf("%s is back", key)
		}
	}
}

func decompress(t *testing.T, from, to string) {
	packed, err := os.ReadFile(from)
	testenv.Must(t, err)
	r, err := gzip.NewReader(bytes.NewReader(packed))
	testenv.Must(t, err)
	plain, err := io.ReadAll(r)
	testenv.Must(t, errors.Join(err, os.WriteFile(to, plain, 0o600)))
}
