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

	"nhcd/internal/ledger"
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
	label := Label{f.Plan(), History{Run: 1, NextRun: 2, Boot: [16]byte{3}, CAS: 4, Time: 5, FlushAt: 6, State: Stopped, Files: 7}, "/a\x00/b"}
	testenv.Must(t, f.WriteLabel(label))
	if info, _ := f.Stat(); info.Size() != spec.Size || info.Mode().Perm() != 0o600 {
		t.Errorf("the file has %d bytes and mode %v", info.Size(), info.Mode())
	}
	if _, err := Open(spec); err == nil || !strings.Contains(err.Error(), "in use") {
		t.Errorf("a second open gave %v", err)
	}
	testenv.Must(t, f.Close())
	f, err = Open(spec)
	if testenv.Must(t, err); *f.Found != label {
		t.Errorf("the label came back as %+v", f.Found)
	}
	testenv.Must(t, f.Close())
}

func TestOtherContentsAreRefusedAndLeftUntouched(t *testing.T) {
	newer := new(Label).encode()
	binary.LittleEndian.PutUint32(newer[len(magic):], formatVersion+1)
	binary.LittleEndian.PutUint32(newer[checksumAt:], crc32.Checksum(newer[:checksumAt], castagnoli))
	for name, contents := range map[string][]byte{
		"a document":    []byte("notes"),
		"a file system": append(make([]byte, 64<<10), "a superblock after zeros"...),
		"a file system with room for a boot loader": append(make([]byte, 32<<10), "CD001"...),
		"a newer format":                       newer,
		"a newer format with another checksum": bytes.Repeat(append(newer[:checksumAt:checksumAt], 1, 2, 3, 4), 2),
	} {
		spec := testSpec(t)
		testenv.Must(t, os.WriteFile(spec.Path, contents, 0o600))
		_, err := Open(spec)
		if after, _ := os.ReadFile(spec.Path); err == nil || !bytes.Equal(after, contents) {
			t.Errorf("%s: error %v, and %d of %d bytes left", name, err, len(after), len(contents))
		}
	}
}

func TestLabelSurvivesAnyOneDamagedByte(t *testing.T) {
	label := Label{History: History{Run: 9}}
	start := bytes.Repeat(label.encode(), labelCopies)
	for i := range start {
		start[i] ^= 0xff
		f := &File{File: os.Stdin}
		if err := f.examine(start, true); err != nil || f.Found == nil || *f.Found != label {
			t.Fatalf("byte %d: %v, %+v", i, err, f.Found)
		}
		start[i] ^= 0xff
	}
}

func TestMissingDeviceIsNotMadeAFile(t *testing.T) {
	if !isDeviceName("/dev/dax0.0") || !isDeviceName("/dev/disk/by-id/gone") || isDeviceName("/dev/shm/cache") || isDeviceName("data/dev/x") {
		t.Error("a device's name is mistaken")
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
			g := (&File{spec: Spec{Size: size, MaxRecordSize: record}}).Plan()
			fits := g.Start+int64(g.Segments)*int64(g.SegmentSize) <= size && g.Segments >= 4 && g.Capacity()%4096 == 0 &&
				g.LedgerSize >= ledger.Size(g.SegmentSize)
			if !fits || size >= 5*int64(record) && g.Capacity() < record+64 {
				t.Errorf("%d bytes with records of %d: %+v", size, record, g)
			}
		}
	}
}
