package memfile

import (
	"errors"
	"runtime/debug"

	mmap "github.com/edsrzf/mmap-go"

	"nhcd/internal/arena"
	"nhcd/internal/buffer"
	"nhcd/internal/item"
	"nhcd/internal/seglog"
)

var errDamaged = errors.New("its directory is damaged")

// TakeFrames is for a file that is kept, but has no Image. Release 0.1.0 wrote one frame after
// another in the place of the pages. TakeFrames visits their records and removes them, so that
// no later start can find them. It comes before Attach.
func (f *File) TakeFrames(visit func(item.Record)) error {
	err := f.visitFrames(visit)
	if f.unwiped = f.file.Truncate(f.headerAt()); f.unwiped == nil {
		f.length = f.headerAt()
	}
	return errors.Join(err, f.unwiped)
}

func (f *File) visitFrames(visit func(item.Record)) (err error) {
	memory, err := mmap.Map(f.file.File, mmap.RDONLY, 0)
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, memory.Unmap()) }()
	defer arena.CatchFault(debug.SetPanicOnFault(true), &err)

	var record []byte
	for _, found := range seglog.Frames(memory, f.start, f.salt) {
		// The copy takes any fault before the visitor holds a lock.
		record = buffer.Append(record[:0], found)
		visit(record)
	}
	if record == nil && len(memory) > f.start {
		return errDamaged
	}
	return nil
}
