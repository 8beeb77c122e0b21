package memfile

import (
	"cmp"
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
	"runtime/debug"

	"nhcd/internal/arena"
	"nhcd/internal/ledger"
)

// The header is where a tier has its marks, and the directory has an Entry for each page.
// Integers are little-endian, and the checksums are CRC-32C, seeded with the label's salt.
type header struct {
	Magic           [8]byte
	PageSize, Pages uint32
	Items           uint64
	Checksum        uint32 // of the fields above, and the directory
}

const (
	magic       = "nhcdpage"
	headerSize  = 28
	entrySize   = 8
	minPageSize = 16 << 10
	maxPageSize = 64 << 10
)

var castagnoli = crc32.MakeTable(crc32.Castagnoli)

// ErrPartlySaved means that the file was too small for all pages. What it has is current.
var ErrPartlySaved = errors.New("not every item was saved, as the memory file had no room")

// An Image describes the pages at a clean stop.
type Image struct {
	PageSize int
	Items    int
	Pages    []Entry
}

// An Entry says how a page is cut. It is zero for a free page.
type Entry struct {
	ChunkSize, Chunks uint16
	Checksum          uint32 // of the chunks; Save sets it
}

func (i *Image) size() int { return len(i.Pages) * i.PageSize }

func (f *File) headerAt() int64 { return int64(f.start - ledger.MarksSize) }

func (f *File) readImage() Image {
	var h header
	fields := make([]byte, headerSize)
	_, err := f.file.ReadAt(fields, f.headerAt())
	_, _ = binary.Decode(fields, binary.LittleEndian, &h) // there are enough bytes
	directoryAt := int64(f.start) + int64(h.Pages)*int64(min(h.PageSize, maxPageSize))
	if err != nil || string(h.Magic[:]) != magic || h.PageSize < minPageSize || directoryAt > f.length {
		return Image{}
	}
	directory := make([]byte, int(h.Pages)*entrySize)
	if _, err := f.file.ReadAt(directory, directoryAt); err != nil || f.checksum(fields, directory) != h.Checksum {
		return Image{}
	}
	image := Image{int(h.PageSize), int(h.Items), make([]Entry, h.Pages)}
	_, _ = binary.Decode(directory, binary.LittleEndian, image.Pages) // the same
	return image
}

func (f *File) checksum(fields, directory []byte) uint32 {
	return crc32.Update(crc32.Update(f.salt, castagnoli, fields[:headerSize-4]), castagnoli, directory)
}

func (f *File) sumPage(image *Image, n int) (sum uint32, err error) {
	defer arena.CatchFault(debug.SetPanicOnFault(true), &err)
	e := image.Pages[n]
	return crc32.Update(f.salt, castagnoli, f.arena.Bytes[f.start+n*image.PageSize:][:int(e.ChunkSize)*int(e.Chunks)]), nil
}

// Reachable returns how many of the first pages that were found the arena has after Attach.
func (f *File) Reachable(pages int) int { return min(pages, max(0, f.shared-f.start)/f.Found.PageSize) }

// IsIntact reports whether a reachable page is as it was saved. It needs no lock, as long as the
// page is neither changed nor released.
func (f *File) IsIntact(n int) bool {
	sum, err := f.sumPage(&f.Found, n)
	return err == nil && sum == f.Found.Pages[n].Checksum
}

// Save puts the pages on the medium, with their directory. Nothing may be changing them.
func (f *File) Save(image Image) (err error) {
	var partly error
	if fit := max(0, f.shared-f.start) / image.PageSize; fit < len(image.Pages) {
		image.Pages, partly = image.Pages[:fit], ErrPartlySaved
	}
	for n := range image.Pages {
		if image.Pages[n].Checksum, err = f.sumPage(&image, n); err != nil {
			return err
		}
	}
	h := header{Magic: [8]byte([]byte(magic)), PageSize: uint32(image.PageSize), Pages: uint32(len(image.Pages)), Items: uint64(image.Items)}
	fields, _ := binary.Append(nil, binary.LittleEndian, h) // every field has a fixed size
	directory, _ := binary.Append(nil, binary.LittleEndian, image.Pages)
	binary.LittleEndian.PutUint32(fields[headerSize-4:], f.checksum(fields, directory))

	_, directoryErr := f.file.WriteAt(directory, int64(f.start+image.size()))
	_, headerErr := f.file.WriteAt(fields, f.headerAt())
	if err := cmp.Or(f.unwiped, directoryErr, headerErr, f.arena.Sync(f.shared), f.file.Sync()); err != nil {
		return fmt.Errorf("cannot write %s: %w", f.file.Name(), err)
	}
	return partly
}
