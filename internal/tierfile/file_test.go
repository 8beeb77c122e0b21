package tierfile

import (
	"bytes"
	"encoding/binary"
	"errors"
	"hash/crc32"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"nhcd/internal/testenv"
)

func testSpec(t *testing.T) Spec {
	return Spec{Path: filepath.Join(t.TempDir(), "tier"), Size: 2 << 20, MaxRecordSize: 1 << 10}
}

func TestNewFileIsPrivateLockedAndReopens(t *testing.T) {
	spec := testSpec(t)
	spec.Path += "/in/new/folders"
	f, err := Open(spec)
	testenv.Must(t, err)
	_, err = f.Format(f, spec)
	testenv.Must(t, err)
	if info, _ := f.Stat(); info.Size() != spec.Size || info.Mode().Perm() != 0o600 {
		t.Errorf("the file has %d bytes and mode %v", info.Size(), info.Mode())
	}
	if _, err := Open(spec); err == nil || !strings.Contains(err.Error(), "in use") {
		t.Errorf("a second open gave %v", err)
	}
	testenv.Must(t, f.Close())
	f, err = Open(spec)
	testenv.Must(t, err)
	testenv.Must(t, f.Close())
}

func TestOtherContentsAreRefusedAndLeftUntouched(t *testing.T) {
	newer := encodeSuperblock(plan(testSpec(t)))
	binary.LittleEndian.PutUint32(newer[len(magic):], formatVersion+1)
	binary.LittleEndian.PutUint32(newer[checksumAt:], crc32.Checksum(newer[:checksumAt], castagnoli))
	for name, contents := range map[string][]byte{
		"a document":     []byte("notes"),
		"a file system":  append(make([]byte, 64<<10), "a superblock after zeros"...),
		"a newer format": newer,
	} {
		spec := testSpec(t)
		testenv.Must(t, os.WriteFile(spec.Path, contents, 0o600))
		_, err := Open(spec)
		if after, _ := os.ReadFile(spec.Path); err == nil || !bytes.Equal(after, contents) {
			t.Errorf("%s: error %v, and %d of %d bytes left", name, err, len(after), len(contents))
		}
	}
}

func TestTierLargerThanTheDiskLeavesNoFile(t *testing.T) {
	spec := testSpec(t)
	spec.Size = 1 << 60
	if _, err := Open(spec); !errors.As(err, new(SizeError)) {
		t.Errorf("got %v, want a SizeError", err)
	}
	if _, err := os.Stat(spec.Path); err == nil {
		t.Error("the file was left behind")
	}
}

func TestSegmentsFitTheTierAndHoldTheLargestRecord(t *testing.T) {
	for size := int64(1 << 20); size < 16<<40; size = size*3/2 + 1 {
		for _, record := range []int{1 << 10, 1 << 20, 128 << 20} {
			g := plan(Spec{Size: size, MaxRecordSize: record})
			fits := g.Start+int64(g.Segments)*int64(g.SegmentSize) <= size && g.Segments >= 4 && g.SegmentSize%blockSize == 0
			if !fits || size >= 5*int64(record) && g.SegmentSize < record+64 {
				t.Errorf("%d bytes with records of %d: %+v", size, record, g)
			}
		}
	}
}
