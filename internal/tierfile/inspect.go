package tierfile

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"

	"golang.org/x/sys/unix"
)

// Inspect returns the error that Open would, as far as looking can tell. It writes nothing
// and takes no lock, so the file may be in use.
func Inspect(spec Spec) error {
	info, err := os.Stat(spec.Path)
	switch {
	case err != nil && isDeviceName(spec.Path):
		return fmt.Errorf("%w; name a device that exists", err)
	case errors.Is(err, fs.ErrNotExist):
		return inspectFolder(spec)
	case err != nil:
		return fmt.Errorf("%w; choose a folder that this user may write to", err)
	}
	if err := unix.Access(spec.Path, unix.R_OK|unix.W_OK); err != nil || info.IsDir() {
		return fmt.Errorf("%s is a folder, or closed to this user; choose a file that this user may write to", spec.Path)
	}
	file, err := os.OpenFile(spec.Path, os.O_RDONLY|unix.O_NONBLOCK|unix.O_NOCTTY, 0)
	if err != nil {
		return err
	}
	defer file.Close()
	f, isBlockDevice := &File{File: file, spec: spec}, info.Mode().Type() == fs.ModeDevice
	if !isBlockDevice && !info.Mode().IsRegular() {
		_, _, err := describeDAX(file)
		return err
	}
	if f.FoundSize, err = f.Seek(0, io.SeekEnd); err != nil {
		return err
	}
	if err := f.check(isBlockDevice); err != nil {
		return err
	}
	if isBlockDevice {
		return f.checkDeviceSize()
	}
	return checkSpace(spec.Path, spec.Path, spec.Size)
}

// inspectFolder looks at the nearest one that exists, as Open makes the rest.
func inspectFolder(spec Spec) error {
	folder := filepath.Dir(spec.Path)
	for errors.Is(unix.Access(folder, unix.F_OK), fs.ErrNotExist) && folder != filepath.Dir(folder) {
		folder = filepath.Dir(folder)
	}
	if err := unix.Access(folder, unix.W_OK|unix.X_OK); err != nil {
		return fmt.Errorf("%s: %w; choose a folder that this user may write to", folder, err)
	}
	return checkSpace(spec.Path, folder, spec.Size)
}

// checkSpace asks whether the file at a path can grow to a size, on the file system of a
// place that exists.
func checkSpace(path, place string, size int64) error {
	var (
		volume unix.Statfs_t
		stat   unix.Stat_t
	)
	if err := unix.Statfs(place, &volume); err != nil {
		return fmt.Errorf("cannot measure %s: %w; check the file system", place, err)
	}
	_ = unix.Stat(path, &stat)                                              // a file that is not there has no blocks
	available := int64(volume.Bavail)*int64(volume.Bsize) + stat.Blocks*512 //nolint:unconvert // the types vary by system
	if volume.Blocks > 0 && size > available {
		return SizeError{fmt.Errorf("no disk space for %s: it needs %d MiB and %d MiB are free; lower the size or free some space",
			path, size>>20, available>>20)}
	}
	return nil
}

func (f *File) checkDeviceSize() error {
	if f.FoundSize < f.spec.Size {
		return SizeError{fmt.Errorf("%s holds %d bytes, not %d; lower the size", f.Name(), f.FoundSize, f.spec.Size)}
	}
	return nil
}
