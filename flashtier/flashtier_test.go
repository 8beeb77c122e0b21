package flashtier

import (
	"bytes"
	"fmt"
	"path/filepath"
	"testing"

	"nhcd/internal/buffer"
	"nhcd/internal/testenv"
	"nhcd/internal/tier"
	"nhcd/internal/tierfile"
)

func openTemporary(t *testing.T, direct bool) *device {
	opened, err := Open(tierfile.Spec{Path: filepath.Join(t.TempDir(), "flash"), Size: 1 << 20, MaxRecordSize: 1 << 10}, direct)
	testenv.Must(t, err)
	t.Cleanup(func() { testenv.Must(t, opened.Close()) })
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
			d.Seal()
			testenv.Eventually(t, "the read to be deferred", func() bool { return !d.Read(&r) })
			clear(r.Buf)
			if r.Perform(); r.Err != nil || !bytes.Equal(r.Buf, want) {
				t.Errorf("with %s, the file gave other bytes, or %v", d, r.Err)
			}
		})
	}
}

func TestFailedWriteShowsInHealthUntilOneSucceeds(t *testing.T) {
	d := openTemporary(t, false)
	for _, offset := range []int64{-blockSize, d.geometry.Start} {
		testenv.Must(t, d.Write(offset, []byte("record")))
		d.Seal()
		testenv.Eventually(t, "the write to show", func() bool {
			lost, failing := d.Health()
			return lost == 1 && failing == (offset < 0)
		})
	}
}
