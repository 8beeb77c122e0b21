package nhc

import (
	"bytes"
	"compress/gzip"
	"errors"
	"flag"
	"io"
	"os"
	"testing"

	"nhcd/internal/command"
	"nhcd/internal/item"
	"nhcd/internal/testenv"
)

var writeFixture = flag.Bool("write-fixture", false, "write the files of the current format to testdata")

// Every release must open these files. A new format gets a folder of its own.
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
	if *writeFixture {
		r := s.start(yaml)
		store := func(key string, m item.Meta) {
			options := command.ChooseCAS
			if m.Marks&item.Base64Key != 0 {
				options |= command.Base64Key
			}
			r.apply(command.Command{
				Kind: command.Set, Options: options,
				Key: []byte(key), Value: valueOf(len(key), m.ValueSize), Flags: m.Flags, Expiry: m.Expiry, NewCAS: m.CAS,
			})
		}
		store("flushed", item.Meta{})
		r.client.Flush(0)
		store("deleted", item.Meta{})
		store("plain", item.Meta{ValueSize: 50})
		for _, key := range []string{"plain", "empty", "long", "stale"} {
			store(key, want[key])
		}
		r.apply(command.Command{Kind: command.Delete, Key: []byte("deleted")})
		r.apply(command.Command{Kind: command.Delete, Key: []byte("stale"), Options: command.Invalidate | command.ChooseCAS, NewCAS: 14})
		r.devices["pmem"].failWrites.Store(true)
		r.devices["flash"].failWrites.Store(true)
		store("only in dram", want["only in dram"])
		r.devices["pmem"].failWrites.Store(false)
		r.devices["flash"].failWrites.Store(false)
		r.awaitState("pmem", "ok")
		r.awaitState("flash", "ok")
		r.stop()
		for _, name := range names {
			compress(t, s.folder+"/"+name, "testdata/format1/"+name+".gz")
		}
	}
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

func compress(t *testing.T, from, to string) {
	plain, err := os.ReadFile(from)
	testenv.Must(t, err)
	var packed bytes.Buffer
	w := gzip.NewWriter(&packed)
	_, err = w.Write(plain)
	testenv.Must(t, errors.Join(err, w.Close(), os.WriteFile(to, packed.Bytes(), 0o600)))
}

func decompress(t *testing.T, from, to string) {
	packed, err := os.ReadFile(from)
	testenv.Must(t, err)
	r, err := gzip.NewReader(bytes.NewReader(packed))
	testenv.Must(t, err)
	plain, err := io.ReadAll(r)
	testenv.Must(t, errors.Join(err, os.WriteFile(to, plain, 0o600)))
}
