package tierfile

import (
	"errors"
	"fmt"
	"os"

	"golang.org/x/sys/unix"
)

func allocate(f *os.File, from, to int64) error {
	if to <= from {
		return nil
	}
	return unix.FcntlFstore(f.Fd(), unix.F_PREALLOCATE,
		&unix.Fstore_t{Flags: unix.F_ALLOCATEALL, Posmode: unix.F_PEOFPOSMODE, Length: to - from})
}

// Reserve does nothing, as macOS allocates only at a file's end.
func (*File) Reserve(_, _ int64) error { return nil }

// Punch is not supported.
func (*File) Punch(_, _ int64) error { return errors.ErrUnsupported }

func describeDAX(f *os.File) (size, alignment int64, err error) {
	return 0, 0, fmt.Errorf("%s is not a file or a block device; choose one of those", f.Name())
}

func dropCache(*os.File) {}

func isOpenElsewhere(f *os.File) bool { return hasRecordLock(f) }

// QueueDepth is not known here.
func (*File) QueueDepth() int { return 0 }
