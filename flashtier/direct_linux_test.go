package flashtier

import (
	"errors"
	"os"
	"testing"

	"golang.org/x/sys/unix"

	"nhcd/internal/testenv"
	"nhcd/internal/tierfile"
)

// tmpfs, like btrfs, takes a direct read of any size and does not say which is really direct.
func TestFileSystemThatNamesNoAlignmentGetsWholeBlocks(t *testing.T) {
	var volume unix.Statfs_t
	if unix.Statfs("/dev/shm", &volume) != nil || volume.Type != unix.TMPFS_MAGIC {
		testenv.Missing(t, "/dev/shm is not a tmpfs")
	}
	folder, err := os.MkdirTemp("/dev/shm", "nhcd-test-") //nolint:usetesting // it must be on tmpfs
	testenv.Must(t, err)
	defer os.RemoveAll(folder)
	file, err := tierfile.Open(tierfile.Spec{Path: folder + "/flash", Size: 1 << 20, MaxRecordSize: 1 << 10})
	testenv.Must(t, err)
	d, err := New(file, file.Plan(), true, false)
	testenv.Must(t, err)
	if got := d.Alignment(); got != blockSize && got != 1 { // before Linux 6.6 it has no direct I/O
		t.Errorf("reads are aligned to %d bytes", got)
	}
	testenv.Must(t, errors.Join(d.Close(), file.Close()))
}
