// Package tierfile opens, locks, sizes and formats the file or device behind a
// pmem or flash tier. It refuses one that holds anything but a tier.
package tierfile

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"

	"golang.org/x/sys/unix"

	"nhcd/internal/tier"
)

// A Spec describes the tier that a file is to hold.
type Spec struct {
	Path          string
	Size          int64
	MaxRecordSize int
}

// A SizeError is a failure that another size would cure, rather than another
// path.
type SizeError struct{ error }

// A File is held exclusively until it is closed.
type File struct {
	*os.File
	// DAXAlignment is what the mapping of a devdax device must be a multiple of,
	// and zero for anything else. Such a device takes no read or write, so the
	// caller must Check and Format it through the mapping.
	DAXAlignment int64
}

// Open returns the file at spec.Path, made if need be, with spec.Size bytes
// allocated.
func Open(spec Spec) (*File, error) {
	if err := os.MkdirAll(filepath.Dir(spec.Path), 0o700); err != nil {
		return nil, fmt.Errorf("%w; choose a folder that this user may write to", err)
	}
	_, err := os.Lstat(spec.Path)
	created := errors.Is(err, fs.ErrNotExist)
	file, err := os.OpenFile(spec.Path, os.O_RDWR|os.O_CREATE, 0o600)
	if err != nil {
		return nil, fmt.Errorf("%w; choose a file that this user may write to", err)
	}
	f := &File{File: file}
	if err := unix.Flock(int(f.Fd()), unix.LOCK_EX|unix.LOCK_NB); err != nil {
		_ = f.Close()
		return nil, fmt.Errorf("%s is in use by another server or tier (%w); give each tier a file of its own", spec.Path, err)
	}
	if err := f.prepare(spec.Size); err != nil {
		if created {
			_ = os.Remove(spec.Path)
		}
		_ = f.Close()
		return nil, err
	}
	return f, nil
}

func (f *File) prepare(size int64) error {
	info, err := f.Stat()
	if err != nil {
		return err
	}
	var capacity int64
	switch info.Mode().Type() {
	case 0:
		if err := f.check(); err != nil {
			return err
		}
		return f.resize(info.Size(), size)
	case fs.ModeDevice:
		if err := f.check(); err != nil {
			return err
		}
		capacity, err = f.Seek(0, io.SeekEnd)
	default:
		capacity, f.DAXAlignment, err = describeDAX(f.File)
	}
	if err == nil && capacity < size {
		err = SizeError{fmt.Errorf("%s holds %d bytes, not %d; lower the size", f.Name(), capacity, size)}
	}
	return err
}

func (f *File) check() error {
	start := make([]byte, CheckSize)
	n, err := f.ReadAt(start, 0)
	if err != nil && !errors.Is(err, io.EOF) {
		return fmt.Errorf("%w; check the device", err)
	}
	return f.Check(start[:n])
}

// resize allocates every block now. A disk that filled up later would fail a
// write, or raise SIGBUS in a mapping.
func (f *File) resize(from, to int64) error {
	var (
		volume unix.Statfs_t
		stat   unix.Stat_t
	)
	if err := errors.Join(unix.Fstatfs(int(f.Fd()), &volume), unix.Fstat(int(f.Fd()), &stat), f.Chmod(0o600)); err != nil {
		return fmt.Errorf("cannot make %s private: %w; choose a file that this user owns", f.Name(), err)
	}
	// Asking first spares other programs a disk that is full for a moment.
	available := int64(volume.Bavail)*int64(volume.Bsize) + stat.Blocks*512 //nolint:unconvert // the types vary by system
	if volume.Blocks > 0 && to > available {
		return SizeError{fmt.Errorf("no disk space for %s: it needs %d MiB and %d MiB are free; lower the size or free some space",
			f.Name(), to>>20, available>>20)}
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

// Format divides the tier into segments, and writes the superblock to w.
func (f *File) Format(w io.WriterAt, spec Spec) (tier.Geometry, error) {
	g := plan(spec)
	if _, err := w.WriteAt(encodeSuperblock(g), 0); err != nil {
		return g, fmt.Errorf("cannot format %s: %w; check the device", f.Name(), err)
	}
	return g, nil
}
