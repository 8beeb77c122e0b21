package tierfile

import (
	"errors"
	"fmt"
	"os"
	"strconv"
	"strings"

	"golang.org/x/sys/unix"
)

func allocate(f *os.File, from, to int64) error {
	err := fallocate(f, 0, 0, to)
	if errors.Is(err, unix.EOPNOTSUPP) {
		return writeZeros(f, from, to)
	}
	return err
}

// Reserve allocates blocks within the file, where the file system can.
func (f *File) Reserve(from, to int64) error {
	if err := fallocate(f.File, 0, from, to); !errors.Is(err, unix.EOPNOTSUPP) {
		return err
	}
	return nil
}

// Punch gives blocks within the file back.
func (f *File) Punch(from, to int64) error {
	return fallocate(f.File, unix.FALLOC_FL_PUNCH_HOLE|unix.FALLOC_FL_KEEP_SIZE, from, to)
}

func fallocate(f *os.File, mode uint32, from, to int64) error {
	for {
		if err := unix.Fallocate(int(f.Fd()), mode, from, to-from); !errors.Is(err, unix.EINTR) {
			return err
		}
	}
}

func writeZeros(f *os.File, from, to int64) error {
	zeros := make([]byte, 1<<20)
	for ; from < to; from += int64(len(zeros)) {
		if _, err := f.WriteAt(zeros[:min(to-from, int64(len(zeros)))], from); err != nil {
			return err
		}
	}
	return nil
}

// describeDAX reads a devdax device's size and alignment from sysfs.
func describeDAX(f *os.File) (size, alignment int64, err error) {
	var stat unix.Stat_t
	if err := unix.Fstat(int(f.Fd()), &stat); err != nil {
		return 0, 0, err
	}
	folder := fmt.Sprintf("/sys/dev/char/%d:%d/", unix.Major(stat.Rdev), unix.Minor(stat.Rdev))
	if subsystem, _ := os.Readlink(folder + "subsystem"); !strings.HasSuffix(subsystem, "/dax") {
		return 0, 0, fmt.Errorf("%s is not a file, a block device or a devdax device; choose one of those", f.Name())
	}
	if alignment, err = readNumber(folder + "align"); err != nil {
		alignment = 2 << 20 // kernels before 5.10 do not say, and this is their default
	}
	size, err = readNumber(folder + "size")
	return size, alignment, err
}

func readNumber(path string) (int64, error) {
	text, err := os.ReadFile(path)
	if err != nil {
		return 0, err
	}
	return strconv.ParseInt(strings.TrimSpace(string(text)), 0, 64)
}

// dropCache forgets the clean pages of a file.
func dropCache(f *os.File) { _ = unix.Fadvise(int(f.Fd()), 0, 0, unix.FADV_DONTNEED) }

// isOpenElsewhere asks for a lease, which only a file's sole user gets. It also sees the lock that
// extstore takes, where leases are not to be had.
func isOpenElsewhere(f *os.File) bool {
	_, err := unix.FcntlInt(f.Fd(), unix.F_SETLEASE, unix.F_WRLCK)
	if err == nil {
		_, _ = unix.FcntlInt(f.Fd(), unix.F_SETLEASE, unix.F_UNLCK) // it has just been granted
	}
	var volume unix.Statfs_t
	isRemote := unix.Fstatfs(int(f.Fd()), &volume) == nil && (volume.Type == unix.NFS_SUPER_MAGIC || volume.Type == unix.CIFS_SUPER_MAGIC || volume.Type == unix.SMB2_SUPER_MAGIC)
	return errors.Is(err, unix.EAGAIN) && !isRemote || hasRecordLock(f)
}
