package tierfile

import (
	"errors"
	"fmt"
	"runtime/debug"

	mmap "github.com/edsrzf/mmap-go"
	"golang.org/x/sys/unix"

	"nhcd/internal/arena"
	"nhcd/internal/ledger"
	"nhcd/internal/tier"
)

// A Mapping is the whole of a file, shared with it.
type Mapping struct {
	Memory []byte
	// Persist copies to the medium of a DAX mapping, and is nil for any other. dst starts
	// and ends on a multiple of 16 bytes.
	Persist func(dst, src []byte)
	Unmap   func() error
}

func (f *File) mapMemory(size int64) (err error) {
	if f.spec.MapDAX != nil {
		if f.Mapping, err = f.spec.MapDAX(f, int(size)); err == nil {
			return nil
		}
	}
	memory, err := mmap.MapRegion(f.File, int(size), mmap.RDWR, 0, 0)
	if f.Mapping = (Mapping{}); err != nil {
		return fmt.Errorf("cannot map %s: %w; choose a file or device that allows it", f.Name(), err)
	}
	f.Mapping = Mapping{Memory: memory, Unmap: memory.Unmap}
	return nil
}

// Store copies into the mapping, and on DAX to the medium.
func (m *Mapping) Store(offset int64, p []byte) (err error) {
	defer arena.CatchFault(debug.SetPanicOnFault(true), &err)
	if dst := m.Memory[offset:][:len(p)]; m.Persist != nil {
		m.Persist(dst, p)
	} else {
		copy(dst, p)
	}
	return nil
}

// readAt reads what lies beyond the end of the file as zeros.
func (f *File) readAt(p []byte, offset int64) error {
	clear(p)
	p = p[:max(0, min(int64(len(p)), f.size-offset))]
	err := f.intercept(Reading)
	switch {
	case err != nil || len(p) == 0:
	case f.DAXAlignment > 0:
		err = arena.Copy(p, f.Memory[min(offset, int64(len(f.Memory))):])
	default:
		_, err = f.ReadAt(p, offset)
	}
	if err != nil {
		return fmt.Errorf("cannot read %s: %w; check the device", f.Name(), err)
	}
	return nil
}

func (f *File) writeDurably(p []byte, offset int64) error {
	if err := f.intercept(Writing); err != nil {
		return err
	}
	if f.DAXAlignment > 0 {
		return f.Store(offset, p)
	}
	if _, err := f.WriteAt(p, offset); err != nil {
		return err
	}
	return f.Sync()
}

// Sync returns once all that has been written to the file is on the medium.
func (f *File) Sync() error {
	err := f.intercept(Syncing)
	if err == nil && f.DAXAlignment == 0 {
		err = f.File.Sync()
	}
	if err != nil {
		f.lostWrites.Store(true)
	}
	return err
}

// LostWrites reports whether a Sync has failed since the last call. The system says so only
// once, to whichever comes first, and it may be about any page of the mapping.
func (f *File) LostWrites() bool { return f.lostWrites.Swap(false) }

// Flush returns once everything in the mapping is on the medium. Nothing may be
// changing it.
func (f *File) Flush(g tier.Geometry) error {
	if f.DAXAlignment == 0 {
		return errors.Join(unix.Msync(f.Memory, unix.MS_SYNC), f.Sync())
	}
	// There is no kernel to ask. Records were persisted as they were written.
	for offset, size := range ledger.Extents(g) {
		if err := f.Store(offset, f.Memory[offset:][:size]); err != nil {
			return err
		}
	}
	return nil
}

func (f *File) unmap() (err error) {
	if f.Unmap != nil {
		_ = f.intercept(Unmapping) // it happens in any case
		err = f.Unmap()
	}
	f.Mapping = Mapping{}
	return err
}
