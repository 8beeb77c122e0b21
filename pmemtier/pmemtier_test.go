package pmemtier

import (
	"bytes"
	"errors"
	"os"
	"path/filepath"
	"testing"

	"nhcd/internal/arena"
	"nhcd/internal/testenv"
	"nhcd/internal/tier"
	"nhcd/internal/tierfile"
)

func openTemporary(t *testing.T) (tier.Device, string) {
	path := filepath.Join(t.TempDir(), "pmem")
	file, err := tierfile.Open(tierfile.Spec{Path: path, Size: 1 << 20, MaxRecordSize: 1 << 10, MapDAX: MapDAX})
	testenv.Must(t, err)
	t.Cleanup(func() { testenv.Must(t, file.Close()) })
	return New(file, file.Plan()), path
}

func TestWriteReachesTheFileAndReadsBackAtOnce(t *testing.T) {
	d, path := openTemporary(t)
	g := d.Geometry()
	want, start := []byte("sixteen bytes..."), g.StartOf(0)
	testenv.Must(t, d.Write(start, want))
	r := tier.Read{Offset: start, Buf: make([]byte, len(want))}
	file, _ := os.ReadFile(path)
	if !d.Read(&r) || r.Err != nil || !bytes.Equal(r.Buf, want) || !bytes.HasPrefix(file[start:], want) {
		t.Errorf("read %q, %v; the file has %q", r.Buf, r.Err, file[start:][:len(want)])
	}
}

func TestTruncatedFileGivesErrorsInsteadOfACrash(t *testing.T) {
	d, path := openTemporary(t)
	testenv.Must(t, os.Truncate(path, 0))
	r := tier.Read{Offset: 512 << 10, Buf: make([]byte, 16)}
	d.Read(&r)
	if err := d.Write(r.Offset, r.Buf); !errors.Is(r.Err, arena.ErrFault) || !errors.Is(err, arena.ErrFault) || d.Probe() == nil {
		t.Errorf("the read gave %v, and the write %v", r.Err, err)
	}
}

func TestPersistCopiesItsRangeAndNoMore(t *testing.T) {
	source := make([]byte, 600)
	for i := range source {
		source[i] = byte(i%255 + 1)
	}
	for offset := 0; offset < 128; offset += 16 {
		for size := 0; size <= 512; size += 16 {
			got, want := arena.Align(make([]byte, 1024), 64)[:768], make([]byte, 768)
			persist(got[offset:][:size], source[1:][:size])
			if copy(want[offset:], source[1:][:size]); !bytes.Equal(got, want) {
				t.Fatalf("%d bytes at offset %d differ from a plain copy", size, offset)
			}
		}
	}
}
