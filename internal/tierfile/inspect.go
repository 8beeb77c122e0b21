package tierfile

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"log/slog"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"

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
	users, failures := make(map[place]string), make([]error, len(specs))
	var studying sync.WaitGroup // a blank device takes a second
	for i, spec := range specs {
		f := &File{spec: spec}
		if files, failures[i] = append(files, f), f.look(users, lock); failures[i] == nil && f.File != nil {
			studying.Go(func() { failures[i] = f.study() })
		}
	}
	studying.Wait()
	for i, failure := range failures {
		isSpare := func(other *File) bool {
			return other != nil && other.spec.Pool == specs[i].Pool && failures[slices.Index(files, other)] == nil
		}
		switch {
		case failure == nil:
		case specs[i].Pool != "" && isGone(failure) && slices.ContainsFunc(files, isSpare):
			slog.Error("a drive is missing or cannot be read, so its tier runs without it", "error", specs[i].explain(failure))
			_, files[i] = files[i].Close(), nil
		default:
			closeAll(files)
			return nil, specs[i].explain(failure)
		}
	}
	if err := shareSpace(present(files)); err != nil {
		closeAll(files)
		return nil, err
	}
	return files, nil
}

var errNoDevice = errors.New("name a device that exists")

func isGone(err error) bool {
	return slices.ContainsFunc([]error{errNoDevice, unix.EIO, unix.ENXIO, unix.ENODEV}, func(cause error) bool { return errors.Is(err, cause) })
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

// look opens the file, if there is one. It notes the place that it takes.
func (f *File) look(users map[place]string, lock bool) error {
	path := f.spec.Path
	existing, stat, at, err := locate(path)
	switch {
	case (err != nil || at.rest != "") && isDeviceName(path):
		return fmt.Errorf("there is no %s; %w", path, errNoDevice)
	case err != nil:
		return fmt.Errorf("%s: %w; choose a folder that this user may write to", path, err)
	case users[at] != "":
		return fmt.Errorf("%s is in use as %s too; name each file or device once", path, users[at])
	}
	if f.FoundStamp, err = ReadStamp(path); err != nil {
		return err
	}
	if users[at] = path; at.rest != "" {
		if err := unix.Access(existing, unix.W_OK|unix.X_OK); err != nil {
			return fmt.Errorf("%s: %w; choose a folder that this user may write to", existing, err)
		}
		return nil
	}

	if err := unix.Access(path, unix.R_OK|unix.W_OK); err != nil || stat.Mode&unix.S_IFMT == unix.S_IFDIR {
		return fmt.Errorf("%s is a folder, or closed to this user; choose a file that this user may write to", path)
	}
	if err := f.open(lock); err != nil {
		return err
	}
	f.allocated = stat.Blocks * 512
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
