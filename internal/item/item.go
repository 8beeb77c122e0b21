// Package item encodes a cache item. Every tier stores the same bytes, so an
// item moves between tiers as a plain copy, with its CAS, flags and expiry.
//
//	0     8        12         15         16      18
//	+-----+--------+----------+----------+-------+-----+---------+--------------+-------+
//	| CAS | expiry | accessed | key size | shape | key | [flags] | [value size] | value |
//	+-----+--------+----------+----------+-------+-----+---------+--------------+-------+
//
// Integers are little-endian. The shape says which of the four-byte fields in
// brackets are there, so that a small item without flags pays for neither:
//
//	bits 0-9    the value's size, or 1023 if that has a field of its own
//	bit  10     the flags are not zero
//	bits 11-13  Stale, Claimed, Base64Key
//	bits 14-15  zero
package item

import (
	"bytes"
	"encoding/binary"
)

const (
	// MaxKeySize is memcached's limit on a key.
	MaxKeySize = 250
	// HeaderSize is the size of the fields that precede the key.
	HeaderSize = 18
	// MaxHeadSize is the most that can precede the value.
	MaxHeadSize = HeaderSize + MaxKeySize + 2*fieldSize

	expiryAt   = 8
	accessedAt = 12
	keySizeAt  = 15
	shapeAt    = 16
	fieldSize  = 4

	accessedMask = 1<<24 - 1
	longValue    = 1<<10 - 1
	hasFlags     = 1 << 10
	marksShift   = 11
)

// Marks are what the meta protocol knows of an item.
type Marks uint8

// The first three are stored with the item. The rest describe one read of it.
const (
	Stale     Marks = 1 << iota // invalidated, but served until someone replaces it
	Claimed                     // a client has been told to replace it
	Base64Key                   // its key was given in base64

	Fetched // it had been read before
	Won     // this reader is the one to replace it
	Created // this reader has made it

	storedMarks = Stale | Claimed | Base64Key
)

// Unclaimed reports whether the next meta read of the item wins it.
func (m Marks) Unclaimed() bool { return m&(Stale|Claimed) == Stale }

// Meta is all of an item but its key and value.
type Meta struct {
	CAS       uint64
	Expiry    uint32 // Unix seconds; 0 is never
	Flags     uint32
	Accessed  uint32 // Unix seconds, of which the low 24 bits are kept; see Idle
	Marks     Marks
	ValueSize int
}

// Idle returns the seconds since the item was last read or written, modulo 194 days.
func (m Meta) Idle(now uint32) uint32 {
	// Another event loop's clock may be a moment ahead.
	const skew = 60
	return max((now+skew-m.Accessed)&accessedMask, skew) - skew
}

// Expired reports whether an item with this expiry is dead at Unix time now.
func Expired(expiry, now uint32) bool { return expiry != 0 && expiry <= now }

// Size returns the encoded size of an item.
func Size(key []byte, m Meta) int {
	n := HeaderSize + len(key) + m.ValueSize
	if m.Flags != 0 {
		n += fieldSize
	}
	if m.ValueSize >= longValue {
		n += fieldSize
	}
	return n
}

// PutHead encodes everything but the value into dst and returns the offset at
// which the value belongs.
func PutHead(dst, key []byte, m Meta) int {
	shape := uint16(min(m.ValueSize, longValue)) | uint16(m.Marks&storedMarks)<<marksShift
	n := HeaderSize + copy(dst[HeaderSize:], key)
	if m.Flags != 0 {
		binary.LittleEndian.PutUint32(dst[n:], m.Flags)
		shape, n = shape|hasFlags, n+fieldSize
	}
	if m.ValueSize >= longValue {
		binary.LittleEndian.PutUint32(dst[n:], uint32(m.ValueSize))
		n += fieldSize
	}
	binary.LittleEndian.PutUint64(dst, m.CAS)
	binary.LittleEndian.PutUint32(dst[expiryAt:], m.Expiry)
	binary.LittleEndian.PutUint32(dst[accessedAt:], m.Accessed&accessedMask|uint32(len(key))<<24)
	binary.LittleEndian.PutUint16(dst[shapeAt:], shape)
	return n
}

// A Record is an encoded item. Only Value needs more of it than the head.
type Record []byte

// Decode returns the record that b starts with, if b is long enough for it.
func Decode(b []byte) (Record, bool) {
	r := Record(b)
	if len(r) < HeaderSize || len(r) < r.HeadSize() || len(r) < r.Size() {
		return nil, false
	}
	return r[:r.Size()], true
}

// DecodeHead is Decode for all of a record but its value.
func DecodeHead(b []byte) (Record, bool) {
	r := Record(b)
	if len(r) < HeaderSize || len(r) < r.HeadSize() {
		return nil, false
	}
	return r[:r.HeadSize()], true
}

// Key returns the item's key, which aliases r.
func (r Record) Key() []byte { return r[HeaderSize : HeaderSize+int(r[keySizeAt])] }

// Value returns the item's value, which aliases r.
func (r Record) Value() []byte { return r[r.HeadSize():r.Size()] }

// Expiry returns when the item dies, in Unix seconds; 0 is never.
func (r Record) Expiry() uint32 { return binary.LittleEndian.Uint32(r[expiryAt:]) }

// Marks returns the marks that are stored.
func (r Record) Marks() Marks { return Marks(r.shape()>>marksShift) & storedMarks }

// HasLongValue reports whether the value's size has a field of its own.
func (r Record) HasLongValue() bool { return r.shape()&longValue == longValue }

// An Amendment is what can change of an item while its value stays where it is.
type Amendment struct {
	Expiry uint32
	Marks  Marks // of AmendedMarks
}

// AmendedMarks are those that an Amendment has.
const AmendedMarks = Stale | Claimed

// Amendment returns what the record has in the fields of one.
func (r Record) Amendment() Amendment { return Amendment{r.Expiry(), r.Marks() & AmendedMarks} }

// Amend changes the record in place.
func (r Record) Amend(a Amendment) {
	binary.LittleEndian.PutUint32(r[expiryAt:], a.Expiry)
	binary.LittleEndian.PutUint16(r[shapeAt:], r.shape()&^(uint16(AmendedMarks)<<marksShift)|uint16(a.Marks)<<marksShift)
}

// CAS returns the item's.
func (r Record) CAS() uint64 { return binary.LittleEndian.Uint64(r) }

// Access notes a read in place. It writes once a second at most, so that the cores
// that read a hot item can share its cache line.
func (r Record) Access(now uint32) {
	if word := binary.LittleEndian.Uint32(r[accessedAt:]); (word^now)&accessedMask != 0 {
		binary.LittleEndian.PutUint32(r[accessedAt:], word&^accessedMask|now&accessedMask)
	}
}

// Idle is Meta().Idle, and reads nothing that a new value changes.
func (r Record) Idle(now uint32) uint32 {
	return Meta{Accessed: binary.LittleEndian.Uint32(r[accessedAt:]) & accessedMask}.Idle(now)
}

// SameHeader compares the first HeaderSize bytes, except for what Access changes.
func (r Record) SameHeader(other Record) bool {
	return bytes.Equal(r[:accessedAt], other[:accessedAt]) && bytes.Equal(r[keySizeAt:HeaderSize], other[keySizeAt:HeaderSize])
}

// HeadSize returns the offset of the value. It reads the header only.
func (r Record) HeadSize() int {
	n, shape := HeaderSize+int(r[keySizeAt]), r.shape()
	if shape&hasFlags != 0 {
		n += fieldSize
	}
	if shape&longValue == longValue {
		n += fieldSize
	}
	return n
}

// Size returns the size of the whole record.
func (r Record) Size() int { return r.HeadSize() + r.valueSize() }

// Meta decodes the item's metadata.
func (r Record) Meta() Meta {
	m := Meta{
		CAS: r.CAS(), Expiry: r.Expiry(), Marks: r.Marks(), ValueSize: r.valueSize(),
		Accessed: binary.LittleEndian.Uint32(r[accessedAt:]) & accessedMask,
	}
	if r.shape()&hasFlags != 0 {
		m.Flags = binary.LittleEndian.Uint32(r[HeaderSize+int(r[keySizeAt]):])
	}
	return m
}

func (r Record) shape() uint16 { return binary.LittleEndian.Uint16(r[shapeAt:]) }

func (r Record) valueSize() int {
	if size := int(r.shape() & longValue); size != longValue {
		return size
	}
	return int(binary.LittleEndian.Uint32(r[r.HeadSize()-fieldSize:]))
}
