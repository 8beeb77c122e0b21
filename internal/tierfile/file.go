// Package tierfile opens, locks, sizes, maps and labels the file or device behind a
// pmem or flash tier, or the memory file of -e. It refuses one that holds anything else.
package tierfile

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"strings"

	"golang.org/x/sys/unix"

	"nhcd/internal/arena"
)

// A Spec describes what a file is to hold.
type Spec struct {
	Path          string
	Size          int64 // 0 for a memory file, which is as long as its records
	MaxRecordSize int
	// MapDAX, if not nil, is tried before an ordinary mapping.
	MapDAX func(f *File, size int) (Mapping, error)
}

// A SizeError is a failure that another size would cure, rather than another
// path.
type SizeError struct{ error }

// A File is held exclusively until it is closed.
type File struct {
	*os.File
	Mapping
	// DAXAlignment is what the mapping of a devdax device must be a multiple of,
	// and zero for anything else. Such a device takes no read or write.
	DAXAlignment int64

	// What Open found.
	Found     *Label // nil if the file was blank or Damaged
	Damaged   bool   // no copy of the label was intact
	FoundSize int64

	spec Spec
}

// Open returns the file at spec.Path, made if need be, with spec.Size bytes
// allocated and mapped.
func Open(spec Spec) (*File, error) {
	if _, err := os.Stat(spec.Path); err != nil && isDeviceName(spec.Path) {
		return nil, fmt.Errorf("%w; name a device that exists", err)
	}
	if err := os.MkdirAll(filepath.Dir(spec.Path), 0o700); err != nil {
		return nil, fmt.Errorf("%w; choose a folder that this user may write to", err)
	}
	_, err := os.Lstat(spec.Path)
	created := errors.Is(err, fs.ErrNotExist)
	file, err := os.OpenFile(spec.Path, os.O_RDWR|openFlags(spec.Path), 0o600)
	if errors.Is(err, unix.EBUSY) {
		return nil, fmt.Errorf("%s is in use, or mounted; give each tier a device of its own", spec.Path)
	}
	if err != nil {
		return nil, fmt.Errorf("%w; choose a file that this user may write to", err)
	}
	f := &File{File: file, spec: spec}
	if err := unix.Flock(int(f.Fd()), unix.LOCK_EX|unix.LOCK_NB); err != nil {
		_ = f.Close()
		return nil, fmt.Errorf("%s is in use by another server or tier (%w); give each tier a file of its own", spec.Path, err)
	}
	if err = f.prepare(); err == nil && f.Found == nil && !f.Damaged {
		err = f.WriteLabel(Label{}) // so that whatever is written next is known to be ours
	}
	if err != nil {
		if created {
			_ = os.Remove(spec.Path)
		}
		_ = f.Close()
		return nil, err
	}
	return f, nil
}

// Peek opens a file that exists, only for its label. It changes nothing.
func Peek(path string, mapDAX func(*File, int) (Mapping, error)) (*File, error) {
	file, err := os.OpenFile(path, os.O_RDWR|unix.O_NONBLOCK|unix.O_NOCTTY, 0)
	if err != nil {
		return nil, err
	}
	f := &File{File: file, spec: Spec{MapDAX: mapDAX}}
	info, err := f.Stat()
	switch err = errors.Join(err, unix.Flock(int(f.Fd()), unix.LOCK_EX|unix.LOCK_NB)); {
	case err != nil:
	case info.Mode().IsRegular() || info.Mode().Type() == fs.ModeDevice:
		f.FoundSize, err = f.Seek(0, io.SeekEnd)
	default:
		if f.FoundSize, f.DAXAlignment, err = describeDAX(file); err == nil {
			err = f.mapMemory(f.DAXAlignment)
		}
	}
	if err == nil {
		err = f.check(true)
	}
	if err != nil {
		return nil, errors.Join(err, f.Close())
	}
	return f, nil
}

// isDeviceName reports whether a file made at a path would be a mistake, and fill memory.
func isDeviceName(path string) bool {
	path = filepath.Clean(path)
	return strings.HasPrefix(path, "/dev/") && !strings.HasPrefix(path, "/dev/shm/")
}

// openFlags claims a block device, which Linux refuses if it is mounted or claimed.
func openFlags(path string) int {
	if info, err := os.Stat(path); err == nil && info.Mode().Type() == fs.ModeDevice {
		return os.O_EXCL
	}
	return os.O_CREATE
}

func (f *File) prepare() error {
	info, err := f.Stat()
	switch {
	case err != nil:
		return err
	case info.Mode().IsRegular():
		return f.prepareFile(info.Size())
	case f.spec.Size == 0:
		return fmt.Errorf("%s is not a plain file; name one", f.Name())
	case info.Mode().Type() == fs.ModeDevice:
		f.FoundSize, err = f.Seek(0, io.SeekEnd)
	default:
		if f.FoundSize, f.DAXAlignment, err = describeDAX(f.File); err == nil {
			f.spec.Size -= f.spec.Size % f.DAXAlignment
		}
	}
	switch {
	case err != nil:
		return err
	case f.DAXAlignment > 0 && f.spec.MapDAX == nil:
		return fmt.Errorf("%s is a devdax device; use kind: pmem", f.Name())
	case f.spec.Size == 0:
		return SizeError{fmt.Errorf("%s is mapped in steps of %d bytes; raise the size", f.Name(), f.DAXAlignment)}
	}
	if err := f.checkDeviceSize(); err != nil {
		return err
	}
	if err := f.mapMemory(f.spec.Size); err != nil {
		return err
	}
	return f.check(true)
}

func (f *File) prepareFile(size int64) error {
	f.FoundSize = size
	if err := f.check(false); err != nil {
		return err
	}
	if err := f.Chmod(0o600); err != nil && !f.isPrivate() {
		return fmt.Errorf("cannot make %s private: %w; choose a file that this user owns", f.Name(), err)
	}
	if f.spec.Size > 0 {
		if err := f.resize(size, f.spec.Size); err != nil {
			return err
		}
		size = f.spec.Size
	}
	if size == 0 {
		return nil
	}
	return f.mapMemory(size)
}

// isPrivate reports whether the file is closed to all but its owner and group. An
// orchestrator may have made it for the group that the server runs in.
func (f *File) isPrivate() bool {
	info, err := f.Stat()
	return err == nil && info.Mode().Perm()&0o007 == 0
}

func (f *File) check(isDevice bool) (err error) {
	start := make([]byte, min(checkSize, f.FoundSize))
	if f.DAXAlignment > 0 {
		err = arena.Copy(start, f.Memory)
	} else {
		_, err = f.ReadAt(start, 0)
	}
	if err != nil {
		return fmt.Errorf("cannot read %s: %w; check the device", f.Name(), err)
	}
	return f.examine(start, isDevice)
}

// CheckSize returns an error if someone has truncated the file.
func (f *File) CheckSize() error {
	info, err := f.Stat()
	if err == nil && info.Mode().IsRegular() && info.Size() < f.spec.Size {
		err = fmt.Errorf("%s has been cut to %d bytes", f.Name(), info.Size())
	}
	return err
}

// resize allocates every block now. A disk that filled up later would fail a
// write, or raise SIGBUS in a mapping.
func (f *File) resize(from, to int64) error {
	// Asking first spares other programs a disk that is full for a moment.
	if err := checkSpace(f.Name(), f.Name(), to); err != nil {
		return err
	}
	err := allocate(f.File, from, to)
	if err == nil {
		err = f.Truncate(to)
	}
	if err != nil {
		_ = f.Truncate(from)
		return SizeError{fmt.Errorf("cannot allocate %d MiB for %s: %w; lower the size or free some space", to>>20, f.Name(), err)}
	}
	return nil
}
