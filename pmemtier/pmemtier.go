// Package pmemtier is the device of a pmem tier: a file or devdax device, mapped
// into memory. Package nhc keeps a segment log on it, because persistent memory
// wants large sequential writes.
//
// Reads complete at once. A fault in the mapping, from a media error or a
// truncated file, becomes an error instead of ending the process.
//
// It has no locks: the log orders writes, and never rewrites what is being read.
package pmemtier

import (
	"errors"
	"fmt"
	"runtime/debug"

	mmap "github.com/edsrzf/mmap-go"

	"nhcd/internal/tier"
	"nhcd/internal/tierfile"
)

type device struct {
	file     *tierfile.File
	memory   []byte
	unmap    func() error
	dax      bool // stores reach the medium without the page cache
	geometry tier.Geometry
}

// Open maps and formats a pmem tier.
func Open(spec tierfile.Spec) (tier.Device, error) {
	file, err := tierfile.Open(spec)
	if err != nil {
		return nil, err
	}
	d := &device{file: file}
	if file.DAXAlignment > 0 {
		spec.Size -= spec.Size % file.DAXAlignment
	}
	if err := d.mapFile(int(spec.Size)); err != nil {
		_ = file.Close()
		return nil, fmt.Errorf("cannot map %s: %w; choose a file or device that allows it", spec.Path, err)
	}
	if file.DAXAlignment > 0 {
		err = file.Check(d.memory[:tierfile.CheckSize])
	}
	if err == nil {
		d.geometry, err = file.Format(d, spec)
	}
	if err != nil {
		_ = d.Close()
		return nil, err
	}
	return d, nil
}

func (d *device) mapFile(size int) (err error) {
	if d.memory, d.unmap, err = mapDAX(d.file, size); err == nil {
		d.dax = true
		return nil
	}
	mapping, err := mmap.MapRegion(d.file.File, size, mmap.RDWR, 0, 0)
	d.memory, d.unmap = mapping, mapping.Unmap
	return err
}

func (d *device) Geometry() tier.Geometry { return d.geometry }
func (d *device) Alignment() int          { return 1 }
func (d *device) Seal()                   {}
func (d *device) Health() (uint64, bool)  { return 0, false }
func (d *device) Close() error            { return errors.Join(d.unmap(), d.file.Close()) }

func (d *device) String() string {
	if d.dax {
		return "DAX"
	}
	return "shared mapping through the page cache, not DAX"
}

func (d *device) Write(offset int64, p []byte) (err error) {
	defer catchFault(debug.SetPanicOnFault(true), &err)
	if dst := d.memory[offset:][:len(p)]; d.dax {
		persist(dst, p)
	} else {
		copy(dst, p)
	}
	return nil
}

// WriteAt serves formatting.
func (d *device) WriteAt(p []byte, offset int64) (int, error) { return len(p), d.Write(offset, p) }

func (d *device) Read(r *tier.Read) bool {
	r.Err = d.copyOut(r.Buf, r.Offset)
	return true
}

func (d *device) copyOut(dst []byte, offset int64) (err error) {
	defer catchFault(debug.SetPanicOnFault(true), &err)
	copy(dst, d.memory[offset:])
	return nil
}

var errFault = errors.New("memory fault in the mapping (SIGBUS)")

// catchFault must be deferred. It turns a memory fault into an error, and
// restores the goroutine's earlier setting.
func catchFault(panicOnFault bool, err *error) {
	debug.SetPanicOnFault(panicOnFault)
	switch cause := recover().(type) {
	case nil:
	case interface{ Addr() uintptr }:
		*err = errFault
	default:
		panic(cause)
	}
}
