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
)

// Inspect returns the error that OpenAll would, as far as looking can tell. It writes nothing
// and takes no lock, so the files may be in use.
func Inspect(specs []Spec) error {
	files, err := survey(specs, false)
	closeAll(files)
	return err
}

// survey judges the files, each by itself and all together, and changes none. It is all that
// Inspect does and the first half of OpenAll, so the two agree.
func survey(specs []Spec, lock bool) (files []*File, err error) {
	users, growth := make(map[place]string), make(map[uint64]int64)
	for _, spec := range specs {
		f := &File{spec: spec}
		files = append(files, f)
		if err := f.look(users, growth, lock); err != nil {
			closeAll(files)
			return nil, spec.explain(err)
		}
	}
	// Asking first spares other programs a disk that is full for a moment.
	for i := len(files) - 1; i >= 0; i-- {
		if err := files[i].checkSpace(growth); err != nil {
			closeAll(files)
			return nil, specs[i].explain(err)
		}
	}
	return files, nil
}

// A place is where a path leads, whatever links it takes.
type place struct {
	device, inode uint64
	rest          string // the part of the path that has yet to be made
}

// resolve follows the links of a path, also one to what does not exist yet.
func resolve(path string) string {
	const maxLinks = 40
	for range maxLinks {
		if folder, err := filepath.EvalSymlinks(filepath.Dir(path)); err == nil {
			path = filepath.Join(folder, filepath.Base(path))
		}
		target, err := os.Readlink(path)
		if err != nil {
			break
		}
		if !filepath.IsAbs(target) {
			target = filepath.Join(filepath.Dir(path), target)
		}
		path = target
	}
	return path
}

// locate returns the last thing on a path that exists, and the place that the path names.
func locate(path string) (existing string, stat unix.Stat_t, at place, err error) {
	for existing = resolve(path); ; existing = filepath.Dir(existing) {
		if err = unix.Stat(existing, &stat); !errors.Is(err, fs.ErrNotExist) || existing == filepath.Dir(existing) {
			break
		}
		at.rest = filepath.Join(filepath.Base(existing), at.rest)
	}
	if at.device, at.inode = uint64(stat.Dev), stat.Ino; isDevice(&stat) { //nolint:unconvert // the types vary by system
		at.device, at.inode = uint64(stat.Rdev), 0 //nolint:unconvert // the same
	}
	return existing, stat, at, err
}

func isDevice(stat *unix.Stat_t) bool {
	return stat.Mode&unix.S_IFMT == unix.S_IFBLK || stat.Mode&unix.S_IFMT == unix.S_IFCHR
}

// isDeviceName reports whether a file made at a path would be a mistake, and fill memory.
func isDeviceName(path string) bool {
	path = resolve(path)
	return strings.HasPrefix(path, "/dev/") && !strings.HasPrefix(path, "/dev/shm/")
}

// look opens and studies the file, if there is one. It notes the place that it takes, and by
// how much it will make its volume grow.
func (f *File) look(users map[place]string, growth map[uint64]int64, lock bool) error {
	path := f.spec.Path
	existing, stat, at, err := locate(path)
	switch {
	case (err != nil || at.rest != "") && isDeviceName(path):
		return fmt.Errorf("there is no %s; name a device that exists", path)
	case err != nil:
		return fmt.Errorf("%s: %w; choose a folder that this user may write to", path, err)
	case users[at] != "":
		return fmt.Errorf("%s is in use as %s too; give each tier a file of its own", path, users[at])
	}
	if f.FoundStamp, err = ReadStamp(path); err != nil {
		return err
	}
	if users[at] = path; at.rest != "" {
		if err := unix.Access(existing, unix.W_OK|unix.X_OK); err != nil {
			return fmt.Errorf("%s: %w; choose a folder that this user may write to", existing, err)
		}
		growth[at.device] += f.spec.Size
		return nil
	}

	if err := unix.Access(path, unix.R_OK|unix.W_OK); err != nil || stat.Mode&unix.S_IFMT == unix.S_IFDIR {
		return fmt.Errorf("%s is a folder, or closed to this user; choose a file that this user may write to", path)
	}
	if err := f.open(lock); err != nil {
		return err
	}
	if err := f.study(); err != nil || f.isDevice {
		return err
	}
	if f.spec.Size > 0 {
		growth[at.device] += f.spec.Size - stat.Blocks*512
	}
	if user := os.Geteuid(); user != 0 && user != int(stat.Uid) && !f.isPrivate() {
		return f.errNotPrivate(unix.EPERM)
	}
	return nil
}

// study finds out what an open file is, and whose.
func (f *File) study() error {
	if err := f.measure(); err != nil {
		return err
	}
	switch {
	case f.isDevice && f.spec.Size == 0:
		return fmt.Errorf("%s is not a plain file; name one", f.Name())
	case f.DAXAlignment > 0 && f.spec.MapDAX == nil:
		return fmt.Errorf("%s is a devdax device; use kind: pmem", f.Name())
	case f.DAXAlignment > f.spec.Size:
		return SizeError{fmt.Errorf("%s is mapped in steps of %d bytes; raise the size", f.Name(), f.DAXAlignment)}
	case f.DAXAlignment > 0:
		f.spec.Size -= f.spec.Size % f.DAXAlignment
	}
	if f.isDevice && f.FoundSize < f.spec.Size {
		return SizeError{fmt.Errorf("%s holds %d bytes, not %d; lower the size", f.Name(), f.FoundSize, f.spec.Size)}
	}
	err := f.examine()
	if f.isDevice {
		return err
	}
	if errors.Is(err, errUnknown) {
		var failure error
		if f.wasMemcacheds, failure = f.isMemcacheds(); f.wasMemcacheds || failure != nil {
			return failure
		}
	}
	// It may have run on a blank file or on ours, and stored nothing.
	f.wasMemcacheds = err == nil && f.hasMemcachedMetadata()
	return err
}

// measure reads what the system knows of an open file. It maps a devdax device, which can be
// read in no other way.
func (f *File) measure() error {
	info, err := f.Stat()
	if err != nil {
		return err
	}
	if f.isDevice = !info.Mode().IsRegular(); f.isDevice && info.Mode().Type() != fs.ModeDevice {
		if f.FoundSize, f.DAXAlignment, err = describeDAX(f.File); err != nil || f.spec.MapDAX == nil {
			return err
		}
		f.size = f.FoundSize
		return f.mapMemory(f.size)
	}
	if f.FoundSize, err = f.Seek(0, io.SeekEnd); err != nil {
		return err
	}
	f.size, f.Identity = f.FoundSize, identify(f.File, f.isDevice)
	return nil
}

// checkSpace asks whether the file's volume has room for all that is to grow on it.
func (f *File) checkSpace(growth map[uint64]int64) error {
	existing, _, at, err := locate(f.spec.Path)
	if f.isDevice || f.spec.Size == 0 || growth[at.device] <= 0 {
		return nil
	}
	var volume unix.Statfs_t
	if err := errors.Join(err, unix.Statfs(existing, &volume)); err != nil {
		return fmt.Errorf("cannot measure %s: %w; check the file system", existing, err)
	}
	if free := int64(volume.Bavail) * int64(volume.Bsize); volume.Blocks > 0 && growth[at.device] > free { //nolint:unconvert // the types vary by system
		return SizeError{fmt.Errorf("no disk space for %s: the tiers on its disk need %d MiB more, and %d MiB are free; lower a size or free some space",
			f.spec.Path, growth[at.device]>>20, free>>20)}
	}
	return nil
}

// IsInMemory reports whether a file is, or would be, on a RAM disk.
func IsInMemory(path string) bool {
	const tmpfs, ramfs = 0x01021994, 0x858458f6
	var volume unix.Statfs_t
	existing, _, _, _ := locate(path) // then Statfs fails too
	kind := int64(0)
	if unix.Statfs(existing, &volume) == nil {
		kind = int64(volume.Type) //nolint:unconvert // the type varies by system
	}
	return kind == tmpfs || kind == ramfs
}
