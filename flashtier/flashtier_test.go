package flashtier

import (
	"bytes"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"testing"

	"nhcd/internal/buffer"
	"nhcd/internal/testenv"
	"nhcd/internal/tier"
	"nhcd/internal/tierfile"
)

func openTemporary(t *testing.T, direct bool) *device {
	file, err := tierfile.Open(tierfile.Spec{Path: filepath.Join(t.TempDir(), "flash"), Size: 1 << 20, MaxRecordSize: 1 << 10})
	testenv.Must(t, err)
	opened, err := New(file, file.Plan(), direct, false)
	testenv.Must(t, err)
	t.Cleanup(func() { testenv.Must(t, errors.Join(opened.Close(), file.Close())) })
	d, _ := opened.(*device)
	return d
}

func TestReadsComeFromTheBufferAndThenFromTheFile(t *testing.T) {
	for _, direct := range []bool{false, true} {
		t.Run(fmt.Sprint("direct=", direct), func(t *testing.T) {
			d := openTemporary(t, direct)
			want := bytes.Repeat([]byte("0123456789abcdef"), 2*blockSize/16)
			testenv.Must(t, d.Write(d.geometry.StartOf(0), want))
			r := tier.Read{Offset: d.geometry.StartOf(0), Buf: buffer.Get(len(want))[:len(want)]}
			if !d.Read(&r) || !bytes.Equal(r.Buf, want) {
				t.Fatal("an open segment was not served from its buffer")
			}
			d.Seal(d.geometry.StartOf(0))
			testenv.Eventually(t, "the read to be deferred", func() bool { return !d.Read(&r) })
			clear(r.Buf)
			if r.Perform(); r.Err != nil || !bytes.Equal(r.Buf, want) {
				t.Errorf("with %s, the file gave other bytes, or %v", d, r.Err)
			}
		})
	}
}

func TestFailedWriteStopsWritesUntilAProbeSucceeds(t *testing.T) {
	d := openTemporary(t, false)
	writable := d.file
	readOnly, err := os.Open(writable.Name())
	testenv.Must(t, errors.Join(err, d.Write(d.geometry.StartOf(1), []byte("record"))))
	defer readOnly.Close()
	d.file = readOnly
	d.Seal(d.geometry.StartOf(1))
	d.Flush()
	d.file = writable
	if lost, err := d.Health(); lost != 1 || err == nil || d.Write(d.geometry.StartOf(0), nil) == nil {
		t.Fatalf("%d writes are lost, with %v, and the next was taken", lost, err)
	}
	testenv.Must(t, d.Probe())
	testenv.Must(t, d.Write(d.geometry.StartOf(0), []byte("record")))
}
