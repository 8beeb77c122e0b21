package tierfile

import (
	"errors"
	"fmt"
	"math/bits"
	"slices"
	"time"

	"golang.org/x/sys/unix"
)

const (
	// A device is always read this far from each end, where formats keep their tables.
	endSize = 4 << 20
	// The rest is read for sampleTime, so that a start does not take as long as the device is large.
	sampleTime = time.Second
	sampleSize = 256 << 10
)

// findData returns the offset of a block from an offset on that is not all zeros, or -1. In a
// plain file it is the first, and none is overlooked.
func (f *File) findData(from int64) (int64, error) {
	defer dropCache(f.File)
	buf := make([]byte, sampleSize)
	if f.isDevice {
		return f.sampleDevice(buf, from)
	}
	for at := from; at < f.FoundSize; at += sampleSize {
		switch next, err := unix.Seek(int(f.Fd()), at, unix.SEEK_DATA); {
		case errors.Is(err, unix.ENXIO):
			return -1, nil
		case err == nil: // else the file system cannot tell its holes
			at = next &^ (labelSize - 1)
		}
		if found, err := f.findDataIn(buf, at); err != nil || found >= 0 {
			return found, err
		}
	}
	return -1, nil
}

// sampleDevice reads both ends, and then ever finer samples of the whole.
func (f *File) sampleDevice(buf []byte, from int64) (found int64, err error) {
	found = -1
	isClear := func(at int64) bool {
		found, err = f.findDataIn(buf, max(at, from))
		return found < 0 && err == nil
	}
	for at := int64(0); at < endSize; at += sampleSize {
		if !isClear(at) || !isClear(f.FoundSize-at-sampleSize) {
			return found, err
		}
	}
	// Counting with the bits reversed halves the gaps between samples, again and again.
	width, started := bits.Len64(uint64(f.FoundSize/sampleSize)), time.Now()
	for n := uint64(0); n < 1<<width && time.Since(started) < sampleTime; n++ {
		if at := int64(bits.Reverse64(n)>>(64-width)) * sampleSize; at < f.FoundSize && !isClear(at) {
			break
		}
	}
	return found, err
}

func (f *File) findDataIn(buf []byte, at int64) (int64, error) {
	if err := f.readAt(buf, at); err != nil {
		return -1, err
	}
	for block := range slices.Chunk(buf, labelSize) {
		if !isBlank(block) {
			return at, nil
		}
		at += labelSize
	}
	return -1, nil
}

// Erase makes a file or a device nhcd's, whatever it holds, unless it is in use. A file is
// emptied. A device loses what could tell of another format, and gets an empty label.
func Erase(spec Spec) (err error) {
	f := &File{spec: spec}
	defer func() { err = errors.Join(err, f.Close()) }()
	if err := f.open(true); err != nil {
		return err
	}
	if err := f.measure(); err != nil {
		return err
	}
	if !f.isDevice {
		return f.Truncate(0)
	}
	zeros := make([]byte, min(endSize, f.FoundSize))
	for _, at := range []int64{0, f.FoundSize - int64(len(zeros))} {
		if err := f.writeDurably(zeros, at); err != nil {
			return fmt.Errorf("cannot write to %s: %w; check the device", f.Name(), err)
		}
	}
	return f.WriteLabel(Label{})
}
