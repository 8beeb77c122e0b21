package nhc

import (
	"bytes"
	"compress/gzip"
	"errors"
	"io"
	"os"
	"testing"

	"nhcd/internal/item"
	"nhcd/internal/testenv"
)

// Every release must open the files in testdata/format1. Nothing here can write them, as they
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

func decompress(t *testing.T, from, to string) {
	packed, err := os.ReadFile(from)
	testenv.Must(t, err)
	r, err := gzip.NewReader(bytes.NewReader(packed))
	testenv.Must(t, err)
	plain, err := io.ReadAll(r)
	testenv.Must(t, errors.Join(err, os.WriteFile(to, plain, 0o600)))
}
