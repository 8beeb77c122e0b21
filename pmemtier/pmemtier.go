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
	"time"

	"nhcd/internal/arena"
	"nhcd/internal/tier"
	"nhcd/internal/tierfile"
)

type device struct {
	mapping  tierfile.Mapping
	geometry tier.Geometry
}

// New returns the device in a file, which should have been opened with MapDAX.
func New(file *tierfile.File, g tier.Geometry) tier.Device { return &device{file.Mapping, g} }

func (d *device) Geometry() tier.Geometry  { return d.geometry }
func (d *device) Alignment() int           { return 1 }
func (d *device) Seal(int64)               {}
func (d *device) Flush()                   {}
func (d *device) Health() (uint64, error)  { return 0, nil }
func (d *device) WriteTime() time.Duration { return 0 }
func (d *device) Close() error             { return nil }

func (d *device) String() string {
	if d.mapping.Persist != nil {
		return "DAX"
	}
	return "shared mapping through the page cache, not DAX"
}

func (d *device) Write(offset int64, p []byte) error { return d.mapping.Store(offset, p) }

func (d *device) Patch(offset int64, p []byte) error { return d.Write(offset, p) }

func (d *device) Read(r *tier.Read) bool {
	r.Err = arena.Copy(r.Buf, d.mapping.Memory[r.Offset:])
	return true
}

func (d *device) Probe() error {
	return arena.Copy(make([]byte, 1), d.mapping.Memory[len(d.mapping.Memory)-1:])
}
