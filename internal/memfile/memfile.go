// Package memfile has the DRAM tier's pages lie in the memory file of -e, and keeps beside them
// what the next start needs to find the items again:
//
//	| labels | header | pages ...                  | directory | hole ...    |
//	0                 start                                        the dram size
//
// The tier's arena has the file's offsets, and begins as anonymous memory. The file takes its
// place a step ahead of the pages that are in use, and only once the step's blocks have been
// allocated. So a disk that fills up raises no SIGBUS: the rest of the arena stays anonymous,
// and is not saved.
//
//	memfile.go  the file follows the pages
//	image.go    the header and the directory, which a clean stop writes
//	frames.go   the files of release 0.1.0
//
// Package memtier calls it with the lock of its pool held.
package memfile

import (
	"log/slog"
	"os"

	"golang.org/x/sys/unix"

	"nhcd/internal/arena"
	"nhcd/internal/tier"
	"nhcd/internal/tierfile"
)

// step is a huge page, which is what DAX maps best.
const step = 2 << 20

// A File is a memory file.
type File struct {
	// Found is what the last run has saved. It is zero if that is nothing, or damaged.
	Found Image

	file     *tierfile.File
	start    int
	salt     uint32
	size     int64 // that the file keeps
	length   int64 // as it is, which is more if the tier has grown
	inMemory bool
	unwiped  error // why old frames may be left, so that the file must not be kept again

	arena  *arena.Arena // nil until Attach
	shared int          // the arena's bytes that lie in the file
	isFull bool         // those behind them are anonymous
}

// Open changes nothing. If the file's contents are to be kept, it fills Found.
func Open(file *tierfile.File, g tier.Geometry, size int64, kept bool) *File {
	f := &File{file: file, start: int(g.Start), salt: g.Salt, size: size, length: file.FoundSize, inMemory: tierfile.IsInMemory(file.Name())}
	if kept {
		f.Found = f.readImage()
	}
	return f
}

// Start returns where the pages start, in the file and in the arena.
func (f *File) Start() int { return f.start }

// withDirectory returns how long the file must be for pages that end at some offset.
func withDirectory(end int) int64 { return int64(end + end/minPageSize*entrySize) }

// roundUp returns the end of the step that has an offset. One step ends where the file would
// outgrow its size.
func (f *File) roundUp(offset int) int {
	end := (offset + step - 1) / step * step
	last := int(f.size-f.size/minPageSize*entrySize) &^ (os.Getpagesize() - 1)
	if offset <= last {
		return min(end, last)
	}
	return end
}

// Attach has an arena lie in the file from now on. Up to the offset stored, the file takes what
// the arena has. Else the arena takes the pages that were found.
func (f *File) Attach(a *arena.Arena, stored int) {
	f.arena = a
	_ = f.grow(f.size) // else it grows as far as it can
	if stored > f.start {
		f.share(stored, true)
	} else {
		end := min(f.start+f.Found.size(), a.Committed())
		if to := min(f.roundUp(end), a.Committed()); f.isWholeInMemory(to) && a.Share(f.file.Fd(), 0, to, true) == nil {
			f.shared = to
		}
		f.share(end, false)
	}
	f.fit()
}

// isWholeInMemory reports whether the file is on a RAM disk and has no hole before an offset. It
// gives back what lies behind, and counts the rest. To allocate that again would visit every
// page, which takes seconds for a large file.
func (f *File) isWholeInMemory(to int) bool {
	used := withDirectory(to)
	if !f.inMemory || f.grow(used) != nil || f.file.Reserve(int64(max(0, to-step)), used) != nil {
		return false
	}
	if f.length > used && f.file.Punch(used, f.length) != nil {
		return false
	}
	var stat unix.Stat_t
	return unix.Fstat(int(f.file.Fd()), &stat) == nil && stat.Blocks*512 >= used
}

// Cover is told that the arena is about to be touched up to an offset.
func (f *File) Cover(end int) {
	if end > f.shared && f.arena != nil {
		f.share(end, false)
	}
}

func (f *File) share(end int, withContents bool) {
	for f.shared < end && !f.isFull {
		to := min(f.roundUp(f.shared+1), f.arena.Committed())
		err := f.allocate(to)
		if from := max(f.shared, f.start); err == nil && withContents {
			_, err = f.file.WriteAt(f.arena.Bytes[from:min(to, len(f.arena.Bytes))], int64(from))
		}
		if err == nil {
			err = f.arena.Share(f.file.Fd(), f.shared, to, f.inMemory)
		}
		if f.isFull = err != nil; f.isFull {
			// The caller's lock must not wait for the log.
			go slog.Warn("the memory file can take no more, so further items stay in memory and are lost at a stop; make room for the dram size (-m)",
				"path", f.file.Name(), "MiB", f.shared>>20, "error", err)
			return
		}
		f.shared = to
	}
}

func (f *File) allocate(to int) error {
	if err := f.grow(withDirectory(to)); err != nil {
		return err
	}
	return f.file.Reserve(int64(f.shared), withDirectory(to))
}

func (f *File) grow(length int64) (err error) {
	if length > f.length {
		if err = f.file.Truncate(length); err == nil {
			f.length = length
		}
	}
	return err
}

// Release is told that the arena is no longer in use from an offset on.
func (f *File) Release(from int) {
	if from = f.roundUp(from); from < f.shared && f.arena.Unshare(from, f.shared) == nil {
		f.shared, f.isFull = from, false
		f.fit()
	}
}

// fit gives back the space that is not in use, which on a RAM disk is memory. If that fails,
// the file only stays larger.
func (f *File) fit() {
	used := withDirectory(max(f.shared, f.start))
	if length := max(used, f.size); f.length > length && f.file.Truncate(length) == nil {
		f.length = length
	}
	if f.length > used {
		_ = f.file.Punch(used, f.length)
	}
}
