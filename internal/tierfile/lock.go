package tierfile

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"time"

	"golang.org/x/sys/unix"
)

const (
	// ownerPatience is for a server that has just been killed, and is still letting go.
	ownerPatience = time.Second
	// readerPatience is for a shared lock. udev takes one on a block device whenever a writer
	// has closed it, and keeps it while its rules run.
	readerPatience = 30 * time.Second
	retryPeriod    = 10 * time.Millisecond
)

// ErrInUse means that another process holds a file.
var ErrInUse = errors.New("in use")

// open opens a file that exists. Unless it is to be locked, it is only for reading.
func (f *File) open(lock bool) error {
	info, err := os.Stat(f.spec.Path)
	if err != nil {
		return err
	}
	flags := os.O_RDONLY | unix.O_NONBLOCK
	switch kind := info.Mode().Type(); {
	case kind&fs.ModeCharDevice != 0:
		flags = os.O_RDWR | unix.O_NONBLOCK // devdax is only ever mapped for writing
	case lock && kind == fs.ModeDevice:
		flags = os.O_RDWR | os.O_EXCL // which Linux refuses if it is mounted or claimed
	case lock && kind == 0:
		flags = os.O_RDWR
	}
	for started := time.Now(); ; time.Sleep(retryPeriod) {
		switch f.File, err = os.OpenFile(f.spec.Path, flags|unix.O_NOCTTY, 0); {
		case err == nil && lock:
			return f.lock()
		case err == nil:
			return nil
		case !errors.Is(err, unix.EBUSY):
			return fmt.Errorf("%w; choose a file that this user may write to", err)
		case time.Since(started) > ownerPatience:
			return fmt.Errorf("%s is %w, or mounted; give each tier a device of its own", f.spec.Path, ErrInUse)
		}
	}
}

func (f *File) lock() error {
	fd := int(f.Fd())
	for started := time.Now(); ; time.Sleep(retryPeriod) {
		err := unix.Flock(fd, unix.LOCK_EX|unix.LOCK_NB)
		if err == nil {
			return nil
		}
		if !errors.Is(err, unix.EWOULDBLOCK) {
			return fmt.Errorf("cannot lock %s: %w; choose a file system that has locks", f.Name(), err)
		}
		holder, patience := "another server or tier", ownerPatience
		if unix.Flock(fd, unix.LOCK_SH|unix.LOCK_NB) == nil && unix.Flock(fd, unix.LOCK_UN) == nil {
			holder, patience = "a program that reads it", readerPatience
		}
		if time.Since(started) > patience {
			return fmt.Errorf("%s is %w by %s; give each tier a file of its own", f.Name(), ErrInUse, holder)
		}
	}
}

// Peek opens a file that has a label of ours, only for that. Unless it is locked, the label
// cannot be written.
func Peek(spec Spec, lock bool) (*File, error) {
	f := &File{spec: spec}
	err := f.open(lock)
	if err == nil {
		err = f.measure()
	}
	if err == nil {
		err = f.examineLabelled()
	}
	if err != nil {
		return nil, errors.Join(err, f.Close())
	}
	return f, nil
}

func hasRecordLock(f *os.File) bool {
	lock := unix.Flock_t{Type: unix.F_WRLCK}
	return unix.FcntlFlock(f.Fd(), unix.F_GETLK, &lock) == nil && lock.Type != unix.F_UNLCK
}
