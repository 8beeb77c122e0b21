package tierfile

import (
	"errors"
	"fmt"
	"log/slog"

	"golang.org/x/sys/unix"
)

// least is the smallest size of a tier.
const least = 1 << 20

// A fileSystem is what holds a file, or would.
type fileSystem struct {
	device     uint64
	kind, free int64
	isLimited  bool // it tells of a limit, so free means something
}

func fileSystemOf(path string) (fileSystem, error) {
	existing, _, at, err := locate(path)
	var stat unix.Statfs_t
	if err := errors.Join(err, unix.Statfs(existing, &stat)); err != nil {
		return fileSystem{}, fmt.Errorf("cannot measure %s: %w; check the file system", existing, err)
	}
	return fileSystem{at.device, int64(stat.Type), int64(stat.Bavail) * int64(stat.Bsize), stat.Blocks > 0}, nil //nolint:unconvert // the types vary by system
}

// A volume is a file system, and the files that are to have their sizes on it.
type volume struct {
	free     int64
	expected int64 // that a memory file will take
	files    []*File
}

// shareSpace asks whether the volumes have room for all that is to grow on them. Asking first
// spares other programs a disk that is full for a moment.
func shareSpace(files []*File) error {
	volumes := make(map[uint64]*volume)
	var order []*volume
	for _, f := range files {
		if f.isDevice {
			continue
		}
		system, err := fileSystemOf(f.spec.Path)
		if err != nil {
			return f.spec.explain(err)
		}
		if !system.isLimited {
			continue
		}
		if volumes[system.device] == nil {
			volumes[system.device] = &volume{free: system.free}
			order = append(order, volumes[system.device])
		}
		if v := volumes[system.device]; f.spec.Size > 0 {
			v.files = append(v.files, f)
		} else {
			v.expected += max(0, f.spec.ExpectedSize-f.allocated)
		}
	}
	for _, v := range order {
		if v.growth()+v.expected > v.free && v.shrink() {
			continue
		}
		if growth := v.growth(); growth > v.free {
			last := v.files[len(v.files)-1].spec
			return last.explain(SizeError{fmt.Errorf("no disk space for %s: the tiers on its disk need %d MiB more, and %d MiB are free; lower a size or free some space",
				last.Path, growth>>20, v.free>>20)})
		}
	}
	return nil
}

func (v *volume) growth() (bytes int64) {
	for _, f := range v.files {
		bytes += f.spec.Size - f.allocated
	}
	return bytes
}

// shrink shares nine tenths of the room among the files that can do with less. They are left
// sparse, as whoever has asked for more than there is does not expect it to be taken at once.
func (v *volume) shrink() bool {
	var wanted int64
	for _, f := range v.files {
		if f.spec.Shrinkable {
			wanted += f.spec.Size
		}
	}
	room := v.free - v.growth() + wanted
	if wanted == 0 || room < 0 {
		return false
	}
	room = max(room-v.expected, room/4) / 10 * 9
	for _, f := range v.files {
		if !f.spec.Shrinkable {
			continue
		}
		size := max(int64(float64(room)*float64(f.spec.Size)/float64(wanted))&^(least-1), least)
		if f.Found != nil { // others' use of the disk must not cost it its items
			size = max(size, min(f.FoundSize, f.spec.Size))
		}
		if size < f.spec.Size {
			slog.Warn("the disk has no room for this file's size, so it gets less", "path", f.spec.Path, "asked_MiB", f.spec.Size>>20, "MiB", size>>20)
		}
		f.spec.Size, f.isSparse = size, true
	}
	return true
}

// HasNoRoom reports whether a file is empty or missing, and its disk too full for the smallest.
func HasNoRoom(path string) bool {
	var stat unix.Stat_t
	if unix.Stat(path, &stat) == nil && (isDevice(&stat) || stat.Blocks > 0) {
		return false
	}
	system, _ := fileSystemOf(path) // then it is not known to be limited
	return system.isLimited && system.free < 2*least
}

// IsInMemory reports whether a file is, or would be, on a RAM disk.
func IsInMemory(path string) bool {
	const tmpfs, ramfs = 0x01021994, 0x858458f6
	system, _ := fileSystemOf(path) // then it is of no kind
	return system.kind == tmpfs || system.kind == ramfs
}
