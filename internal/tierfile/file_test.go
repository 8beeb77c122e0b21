package tierfile

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"golang.org/x/sys/unix"

	"nhcd/internal/item"
	"nhcd/internal/ledger"
	"nhcd/internal/seglog"
	"nhcd/internal/testenv"
	"nhcd/internal/tier"
)

func testSpec(t *testing.T) Spec {
	return Spec{Path: filepath.Join(t.TempDir(), "tier"), Size: 2 << 20, MaxRecordSize: 1 << 10}
}

func TestNewFileIsPrivateLockedAndReopens(t *testing.T) {
	spec := testSpec(t)
	spec.Path += "/in/new/folders"
	f, err := Open(spec)
	testenv.Must(t, err)
	label := Label{f.Plan(), History{Run: 1, NextRun: 2, Boot: [16]byte{3}, CAS: 4, Time: 5, FlushAt: 6, State: Stopped, Files: 7}, "/a\x00/b", Provenance{Identity{8, 9}, 10}, false, 11, 12}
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
		"data behind a long run of zeros":           append(make([]byte, 5<<20), "data"...),
		"data where the marks would be":             append(make([]byte, 8<<10), "a superblock"...),
		"the program's name":                        []byte("nhcd"),
		"text that starts with the magic":           []byte("nhcdtier is what its files start with"),
		"a newer format":                            newer,
		"a newer format with another checksum":      bytes.Repeat(append(newer[:checksumAt:checksumAt], 1, 2, 3, 4), 2),
	} {
		spec := testSpec(t)
		testenv.Must(t, os.WriteFile(spec.Path, contents, 0o600))
		wantRefusal(t, name, spec)
	}
}

// wantRefusal expects Inspect and Open to agree that a file is someone else's.
func wantRefusal(t *testing.T, name string, spec Spec) {
	t.Helper()
	before, err := os.ReadFile(spec.Path)
	testenv.Must(t, err)
	inspected := Inspect([]Spec{spec})
	f, err := Open(spec)
	if err == nil {
		testenv.Must(t, f.Close())
	}
	if after, _ := os.ReadFile(spec.Path); !errors.Is(err, ErrForeign) || !errors.Is(inspected, ErrForeign) || !bytes.Equal(after, before) {
		t.Errorf("%s: errors %v and %v, and %d of %d bytes left", name, inspected, err, len(after), len(before))
	}
}

// label makes a tier, and returns its layout.
func label(t *testing.T, spec Spec) tier.Geometry {
	t.Helper()
	f, err := Open(spec)
	testenv.Must(t, err)
	g := f.Plan()
	testenv.Must(t, errors.Join(f.WriteLabel(Label{Geometry: g, History: History{Run: 1}}), f.Close()))
	return g
}

func writeAt(t *testing.T, path string, at int64, data []byte) {
	t.Helper()
	file, err := os.OpenFile(path, os.O_WRONLY, 0)
	testenv.Must(t, err)
	_, err = file.WriteAt(data, at)
	testenv.Must(t, errors.Join(err, file.Close()))
}

func TestAnotherFormatOverATierIsRefused(t *testing.T) {
	for _, s := range signatures(testSpec(t).Size) {
		for _, at := range s.at {
			spec := testSpec(t)
			label(t, spec)
			writeAt(t, spec.Path, at, []byte(s.magic))
			wantRefusal(t, fmt.Sprint(s.format, " at ", at), spec)
		}
	}
}

func TestValueThatLooksLikeAnotherFormatIsNotTakenForOne(t *testing.T) {
	spec := testSpec(t)
	spec.Size = 1 << 20
	g, key, meta := label(t, spec), []byte("k"), item.Meta{ValueSize: 40_000}
	record := make([]byte, item.Size(key, meta))
	item.PutHead(record, key, meta)
	const header, checksum = 16, 4
	copy(record[64<<10-g.StartOf(0)-header-checksum:], "ReIsEr")
	writeAt(t, spec.Path, g.StartOf(0)+header, seglog.AppendFrame(nil, g.Salt, record))
	testenv.Must(t, Inspect([]Spec{spec}))
	writeAt(t, spec.Path, g.StartOf(0)+100, []byte("damage"))
	wantRefusal(t, "outside an intact record", spec)
}

func TestEmptyAndAllZeroFilesServe(t *testing.T) {
	for _, size := range []int{0, 1, 5 << 20} {
		spec := testSpec(t)
		testenv.Must(t, os.WriteFile(spec.Path, make([]byte, size), 0o600))
		label(t, spec)
	}
}

func TestNoFileIsChangedUnlessAllCanBeOpened(t *testing.T) {
	shrunk, fresh, foreign := testSpec(t), testSpec(t), testSpec(t)
	label(t, shrunk)
	shrunk.Size /= 2
	testenv.Must(t, os.WriteFile(foreign.Path, []byte("notes"), 0o600))
	_, err := OpenAll([]Spec{shrunk, fresh, foreign})
	_, absent := os.Stat(fresh.Path)
	if info, _ := os.Stat(shrunk.Path); err == nil || absent == nil || info.Size() != 2*shrunk.Size {
		t.Errorf("after %v, one file has %d bytes, and looking for the other gives %v", err, info.Size(), absent)
	}
}

func TestOneFileUnderTwoNamesIsRefused(t *testing.T) {
	first, second := testSpec(t), testSpec(t)
	testenv.Must(t, os.Symlink(filepath.Dir(first.Path), second.Path))
	second.Path += "/tier"
	for range 2 { // before it is made, and after
		if err := Inspect([]Spec{first, second}); err == nil || !strings.Contains(err.Error(), "in use") {
			t.Errorf("got %v", err)
		}
		label(t, first)
	}
}

func TestTiersThatFitOnlyOneByOneAreRefused(t *testing.T) {
	specs := []Spec{testSpec(t), testSpec(t)}
	var volume unix.Statfs_t
	testenv.Must(t, unix.Statfs(filepath.Dir(specs[0].Path), &volume))
	for i := range specs {
		specs[i].Size = int64(volume.Bavail) * int64(volume.Bsize) * 2 / 3 //nolint:unconvert // the types vary by system
	}
	if testenv.Must(t, Inspect(specs[:1])); !errors.As(Inspect(specs), new(SizeError)) {
		t.Errorf("got %v, want a SizeError", Inspect(specs))
	}
}

func TestOpenOutwaitsASharedLock(t *testing.T) {
	spec := testSpec(t)
	label(t, spec)
	synctest.Test(t, func(t *testing.T) {
		reader, err := os.Open(spec.Path)
		testenv.Must(t, errors.Join(err, unix.Flock(int(reader.Fd()), unix.LOCK_SH)))
		time.AfterFunc(10*time.Second, func() { _ = reader.Close() })
		label(t, spec)
	})
}

func TestLabelSurvivesAnyOneDamagedByte(t *testing.T) {
	label := Label{History: History{Run: 9}}
	start := bytes.Repeat(label.encode(), labelCopies)
	for i := range start {
		start[i] ^= 0xff
		f := &File{File: os.Stdin, Mapping: Mapping{Memory: start}, DAXAlignment: 1, size: int64(len(start)), isDevice: true}
		if err := f.examine(); err != nil || f.Found == nil || *f.Found != label {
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
			fits := g.End() <= size && g.Segments >= 4 && g.Capacity()%4096 == 0 &&
				g.GroupLedger >= int64(g.GroupSegments*ledger.Size(g.SegmentSize)) && g.End() > size*97/100-2*int64(g.SegmentSize)
			if !fits || size >= 5*int64(record) && g.Capacity() < record+64 {
				t.Errorf("%d bytes with records of %d: %+v", size, record, g)
			}
		}
	}
}

func TestLinkIsJudgedAndStampedWhereItLeads(t *testing.T) {
	link, target := testSpec(t), testSpec(t).Path+"/new/folder/tier"
	testenv.Must(t, os.Symlink(target, link.Path))
	label(t, link)
	testenv.Must(t, WriteStamp(link, Stamp{7, Stopped}))
	if stamp, err := ReadStamp(target); stamp != (Stamp{7, Stopped}) {
		t.Errorf("the target has the stamp %v, or %v", stamp, err)
	}
	link = testSpec(t)
	testenv.Must(t, os.Symlink("/dev/no-such-device", link.Path))
	if err := Inspect([]Spec{link}); err == nil || !strings.Contains(err.Error(), "name a device") {
		t.Errorf("a link to a missing device gives %v", err)
	}
}
