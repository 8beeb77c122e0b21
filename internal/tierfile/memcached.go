package tierfile

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"hash/crc32"
	"io"
	"log/slog"
	"os"
)

// When an image is swapped, the volume still has the files of memcached's ext_path and -e. They
// have no header, so they are known by their items. On a 64-bit machine one starts thus:
//
//	0                24     28         32           36          38      40      41         48
//	+----------------+------+----------+------------+-----------+-------+-------+----------+
//	| three pointers | time | expiry   | value size | refcount  | flags | class | key size |
//	+----------------+------+----------+------------+-----------+-------+-------+----------+
//
// A CAS may follow, then the key and a zero, perhaps the client's flags, and the value with its
// line end. In an extstore file, the expiry's place has a CRC-32C of the item from byte 32 on.
type memcachedItem []byte

const (
	memcachedHeader   = 48
	memcachedSlabPage = 1 << 20

	itemHasCAS, itemIsFree, itemIsChunk, itemHasFlags, allItemFlags = 1 << 1, 1 << 2, 1 << 6, 1 << 8, 1<<13 - 1
)

func (it memcachedItem) flags() uint16 { return binary.LittleEndian.Uint16(it[38:]) }
func (it memcachedItem) keySize() int  { return int(it[41]) }

func (it memcachedItem) size() int64 {
	size := memcachedHeader + int64(it.keySize()) + 1 + int64(binary.LittleEndian.Uint32(it[32:]))
	if it.flags()&itemHasCAS != 0 {
		size += 8
	}
	if it.flags()&itemHasFlags != 0 {
		size += 4
	}
	return size
}

// isSlabChunk reports whether this could be the header of a chunk in memory, used or free.
func (it memcachedItem) isSlabChunk() bool {
	for at := 0; at < 24; at += 8 {
		// Not all are aligned: the first piece of a large value lies right behind its key.
		if pointer := binary.LittleEndian.Uint64(it[at:]); pointer != 0 && (pointer < 1<<16 || pointer>>57 != 0) {
			return false
		}
	}
	used := it.flags() != 0 && it.keySize() > 0 && it.size() <= 1<<30
	return it.flags() <= allItemFlags && it[40]&63 != 0 && (used || it.flags()&(itemIsFree|itemIsChunk) != 0)
}

// isMemcacheds reports whether memcached has written a plain file.
func (f *File) isMemcacheds() (bool, error) {
	first, err := f.findData(0)
	if err != nil || first < 0 || first%memcachedSlabPage != 0 {
		return false, err
	}
	if yes, err := f.isExtstore(first); yes || err != nil {
		return yes, err
	}
	if f.FoundSize%memcachedSlabPage != 0 {
		return false, nil
	}
	if yes, err := f.isSlabMemory(first); yes || err != nil {
		return yes, err
	}
	return f.startsWithSlabPage(first)
}

// isExtstore checks the first items of a write buffer.
func (f *File) isExtstore(at int64) (bool, error) {
	const enough = 128 << 10
	header := make(memcachedItem, memcachedHeader)
	for first := at; at-first < enough; at += header.size() {
		if err := f.readAt(header, at); err != nil || isBlank(header[32:]) {
			return at > first, err
		}
		if header.keySize() == 0 || at+header.size() > f.FoundSize {
			return false, nil
		}
		sum := crc32.New(castagnoli)
		if _, err := io.Copy(sum, io.NewSectionReader(f.File, at+32, header.size()-32)); err != nil {
			return false, fmt.Errorf("cannot read %s: %w; check the device", f.Name(), err)
		}
		if sum.Sum32() != binary.LittleEndian.Uint32(header[28:]) {
			return false, nil
		}
	}
	return true, nil
}

// isSlabMemory checks the first chunk of up to some hundred pages. One that belongs to no class
// starts with zeros.
func (f *File) isSlabMemory(first int64) (bool, error) {
	const samples = 256
	chunks, header := 0, make(memcachedItem, memcachedHeader)
	for page := range min(samples, (f.FoundSize-first)/memcachedSlabPage) {
		if err := f.readAt(header, first+page*memcachedSlabPage); err != nil {
			return false, err
		}
		if header.isSlabChunk() {
			chunks++
		} else if !isBlank(header[38:42]) && header[40]&63 != 0 || chunks == 0 && !isBlank(header) {
			return false, nil
		}
	}
	return chunks > 0, nil
}

// startsWithSlabPage is for memory whose pages have no fixed size, as under -o no_modern. The
// first is cut into many chunks of the smallest class.
func (f *File) startsWithSlabPage(first int64) (bool, error) {
	const chunks, largest = 256, 4096
	page := make([]byte, chunks*largest)
	if err := f.readAt(page, first); err != nil {
		return false, err
	}
	for size := memcachedHeader; size <= largest; size += 8 {
		n := 0
		for n < chunks && memcachedItem(page[n*size:]).isSlabChunk() && page[n*size+40]&63 == 1 {
			n++
		}
		if n == chunks {
			return true, nil
		}
	}
	return false, nil
}

// metadataPath is where memcached leaves, at a clean stop, what lets it trust its -e file.
func (f *File) metadataPath() string { return f.spec.Path + ".meta" }

func (f *File) hasMemcachedMetadata() bool {
	if info, err := os.Lstat(f.metadataPath()); err != nil || !info.Mode().IsRegular() || info.Size() > 1<<20 {
		return false
	}
	text, _ := os.ReadFile(f.metadataPath()) // then it is not known to be
	return bytes.HasPrefix(text, []byte("Tmain\n"))
}

// takeOver empties a file that memcached has used. The metadata goes first, or a memcached that
// came back would take our bytes for its own.
func (f *File) takeOver() error {
	if isOpenElsewhere(f.File) {
		return fmt.Errorf("%s is %w by a memcached; stop that first, or choose another path", f.Name(), ErrInUse)
	}
	if f.hasMemcachedMetadata() {
		if err := os.Remove(f.metadataPath()); err != nil {
			slog.Warn("cannot remove memcached's metadata; remove it before memcached uses the file again", "error", err)
		}
	}
	if err := f.Truncate(0); err != nil {
		return fmt.Errorf("%w; check the file system", err)
	}
	f.Found, f.Damaged, f.FoundSize, f.size = nil, false, 0, 0
	slog.Info("taking over a file that memcached has used, and dropping its items", "path", f.Name())
	return nil
}
