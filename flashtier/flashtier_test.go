package flashtier

import (
	"bytes"
	"errors"
	"fmt"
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
			testenv.Must(t, d.Write(d.geometry.Start, want))
			r := tier.Read{Offset: d.geometry.Start, Buf: buffer.Get(len(want))[:len(want)]}
			if !d.Read(&r) || !bytes.Equal(r.Buf, want) {
				t.Fatal("an open segment was not served from its buffer")
			}
			d.Seal(d.geometry.Start)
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
	nowhere := d.geometry.Start - int64(d.geometry.SegmentSize)
	testenv.Must(t, d.Write(nowhere, []byte("record")))
	d.Seal(nowhere)
	d.Flush()
	if lost, err := d.Health(); lost != 1 || err == nil || d.Write(d.geometry.Start, nil) == nil {
		t.Fatalf("%d writes are lost, with %v, and the next was taken", lost, err)
	}
	testenv.Must(t, d.Probe())
	testenv.Must(t, d.Write(d.geometry.Start, []byte("record")))
}
