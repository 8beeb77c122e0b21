// Package tierfile opens, locks, sizes, maps and labels the file or device behind a
// pmem or flash tier, or the memory file of -e. It writes only to one that is blank, or
// that owner.go can show to be nhcd's.
package tierfile

import (
	"cmp"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"path/filepath"
	"slices"
	"sync"
	"sync/atomic"
)

// A Spec describes what a file is to hold.
type Spec struct {
	Path          string
	Size          int64 // 0 for a memory file, which package memfile sizes and maps
	MaxRecordSize int
	// ExpectedSize is what a memory file will come to, if it can.
	ExpectedSize int64
	// MaxSegmentSize, unless it is 0, is kept to as far as the records allow.
	MaxSegmentSize int64
	// Pool names the files that can stand in for each other, if any. One of them may be missing.
	Pool string
	// Shrinkable allows a smaller Size if the disk lacks the space.
	Shrinkable bool
	// PathKey and SizeKey name the settings that would cure an error.
	PathKey, SizeKey string
	// MapDAX, if not nil, is tried before an ordinary mapping.
	MapDAX func(f *File, size int) (Mapping, error)
	// Intercept, if not nil, is told of each Step, and can make it fail. Tests use it.
	Intercept func(f *File, step Step) error
}

// A Step is something that is about to be done with a file.
type Step uint8

// The steps.
const (
	Opening Step = iota // it has been mapped and identified, and is about to be judged
	Reading
	Writing
	Syncing
	Stamping
	Unmapping
)

// A SizeError is a failure that another size would cure, rather than another
// path.
type SizeError struct{ error }

// explain names the setting that would cure an error.
func (s Spec) explain(err error) error {
	key := s.PathKey
	if errors.As(err, new(SizeError)) {
		key = s.SizeKey
	}
	if err == nil || key == "" {
		return err
	}
	return fmt.Errorf("%s: %w", key, err)
}

// A File is held exclusively until it is closed.
type File struct {
	*os.File // nil while it has yet to be made
	Mapping
	// DAXAlignment is what the mapping of a devdax device must be a multiple of,
	// and zero for anything else. Such a device takes no read or write.
	DAXAlignment int64
	Identity     Identity

	// What Open found.
	Found      *Label // nil if the file was blank or Damaged
	Damaged    bool   // no copy of the label was intact
	FoundSize  int64
	FoundStamp Stamp

	spec          Spec
	wasMemcacheds bool
	isDevice      bool
	isSparse      bool  // its blocks are allocated as they are written
	size          int64 // as it is now
	allocated     int64 // bytes of its volume, when it was found
	lostWrites    atomic.Bool

	stampMu   sync.Mutex
	stamp     Stamp    // the last that was written
	stampFile *os.File // and its file
}

// Open is OpenAll for one file.
func Open(spec Spec) (*File, error) {
	files, err := OpenAll([]Spec{spec})
	if err != nil {
		return nil, err
	}
	return files[0], nil
}

// OpenAll returns the files, made if need be, with their sizes allocated and mapped. It
// changes none of them unless all pass what Inspect checks. A file of a pool is nil if its
// device is missing or cannot be read.
func OpenAll(specs []Spec) ([]*File, error) {
	all, err := survey(specs, true)
	if err != nil {
		return nil, err
	}
	files := present(all)
	// Those that shrink come first, as the others may need their space.
	byGrowth := func(a, b *File) int { return cmp.Compare(a.spec.Size-a.FoundSize, b.spec.Size-b.FoundSize) }
	for _, f := range slices.SortedStableFunc(slices.Values(files), byGrowth) {
		if err := f.prepare(); err != nil {
			closeAll(files)
			return nil, f.spec.explain(err)
		}
	}
	return all, nil
}

func present(files []*File) []*File {
	return slices.DeleteFunc(slices.Clone(files), func(f *File) bool { return f == nil })
}

func closeAll(files []*File) {
	for _, f := range present(files) {
		_ = f.Close() // the error that has led here says more
	}
}

func (f *File) intercept(step Step) error {
	if f.spec.Intercept == nil {
		return nil
	}
	return f.spec.Intercept(f, step)
}

func (f *File) prepare() (err error) {
	if f.File == nil {
		if err := f.create(); err != nil {
			return err
		}
		defer func() {
			if err != nil && f.Found == nil {
				_ = os.Remove(resolve(f.spec.Path))
			}
		}()
	}
	if f.wasMemcacheds {
		if err := f.takeOver(); err != nil {
			return err
		}
	}
	size := f.spec.Size
	if !f.isDevice {
		f.makePrivate()
	}
	if !f.isDevice && size > 0 {
		if err := f.resize(f.FoundSize, size); err != nil {
			return err
		}
	}
	if size > 0 && f.Memory == nil {
		if err := f.mapMemory(size); err != nil {
			return err
		}
	}
	if err := f.intercept(Opening); err != nil || f.Found != nil {
		return err
	}
	return f.WriteLabel(Label{}) // so that whatever is written next is known to be ours
}

func (f *File) create() error {
	if err := os.MkdirAll(filepath.Dir(resolve(f.spec.Path)), 0o700); err != nil {
		return fmt.Errorf("%w; choose a folder that this user may write to", err)
	}
	file, err := os.OpenFile(f.spec.Path, os.O_RDWR|os.O_CREATE, 0o600)
	if err != nil {
		return fmt.Errorf("%w; choose a file that this user may write to", err)
	}
	// Someone else may have made it first.
	f.File = file
	if err := f.lock(); err != nil {
		return err
	}
	return f.study()
}

// makePrivate cannot change another's file. An orchestrator may have made it for the group
// that the server runs in, so only access for all is worth a warning.
func (f *File) makePrivate() {
	err := f.Chmod(0o600)
	if info, _ := f.Stat(); err != nil && info != nil && info.Mode().Perm()&0o006 != 0 {
		slog.Warn("every user can read or change the items in this file; give it to the server's user, or close it to others", "path", f.Name(), "error", err)
	}
}

// Size returns the Spec's, or as much of it as the file could be given.
func (f *File) Size() int64 { return f.spec.Size }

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
	var err error
	if !f.isSparse {
		err = allocate(f.File, from, to)
	}
	if err == nil {
		err = f.Truncate(to)
	}
	if err != nil {
		_ = f.Truncate(from)
		return SizeError{fmt.Errorf("cannot allocate %d MiB for %s: %w; lower the size or free some space", to>>20, f.Name(), err)}
	}
	f.size = to
	return nil
}

// Close unmaps and unlocks the file.
func (f *File) Close() error {
	f.stampMu.Lock()
	_ = f.stampFile.Close() // fails if there is none
	f.stampMu.Unlock()
	if f.File == nil {
		return nil
	}
	return errors.Join(f.unmap(), f.File.Close())
}
