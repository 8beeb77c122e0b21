// Package item encodes a cache item. Every tier stores the same bytes, so an
// item moves between tiers as a plain copy, with its CAS, flags and expiry.
//
//	0      8        12           16         17           18
//	+------+--------+------------+----------+------------+-----+---------+-------+
//	| CAS  | expiry | value size | key size | attributes | key | [flags] | value |
//	+------+--------+------------+----------+------------+-----+---------+-------+
//
// Integers are little-endian. The four bytes of client flags are left out when
// they are zero, as they mostly are; bit 0 of the attributes says which.
package item

import "encoding/binary"

const (
	// MaxKeySize is memcached's limit on a key.
	MaxKeySize = 250
	// HeaderSize is the size of the fields that precede the key.
	HeaderSize = 18
	// MaxHeadSize is the most that can precede the value.
	MaxHeadSize = HeaderSize + MaxKeySize + flagsSize

	expiryAt     = 8
	valueSizeAt  = 12
	keySizeAt    = 16
	attributesAt = 17

	flagsSize = 4
	hasFlags  = 1 << 0
)

// Meta is all of an item but its key and value.
type Meta struct {
	CAS       uint64
	Expiry    uint32 // Unix seconds; 0 is never
	Flags     uint32
	ValueSize int
}

// Expired reports whether an item with this expiry is dead at Unix time now.
func Expired(expiry, now uint32) bool { return expiry != 0 && expiry <= now }

// Size returns the encoded size of an item.
func Size(key []byte, m Meta) int {
	n := HeaderSize + len(key) + m.ValueSize
	if m.Flags != 0 {
		n += flagsSize
	}
	return n
}

// PutHead encodes everything but the value into dst and returns the offset at
// which the value belongs.
func PutHead(dst, key []byte, m Meta) int {
	binary.LittleEndian.PutUint64(dst, m.CAS)
	binary.LittleEndian.PutUint32(dst[expiryAt:], m.Expiry)
	binary.LittleEndian.PutUint32(dst[valueSizeAt:], uint32(m.ValueSize))
	dst[keySizeAt] = byte(len(key))
	n := HeaderSize + copy(dst[HeaderSize:], key)
	if m.Flags == 0 {
		dst[attributesAt] = 0
		return n
	}
	dst[attributesAt] = hasFlags
	binary.LittleEndian.PutUint32(dst[n:], m.Flags)
	return n + flagsSize
}

// A Record is an encoded item. Only Value needs more of it than the head.
type Record []byte

// Key returns the item's key, which aliases r.
func (r Record) Key() []byte { return r[HeaderSize : HeaderSize+int(r[keySizeAt])] }

// Value returns the item's value, which aliases r.
func (r Record) Value() []byte { return r[r.HeadSize():r.Size()] }

// Expiry returns when the item dies, in Unix seconds; 0 is never.
func (r Record) Expiry() uint32 { return binary.LittleEndian.Uint32(r[expiryAt:]) }

// SetExpiry changes the expiry in place.
func (r Record) SetExpiry(expiry uint32) { binary.LittleEndian.PutUint32(r[expiryAt:], expiry) }

// HeadSize returns the offset of the value. It reads the header only.
func (r Record) HeadSize() int {
	return HeaderSize + int(r[keySizeAt]) + flagsSize*int(r[attributesAt]&hasFlags)
}

// Size returns the size of the whole record. It reads the header only.
func (r Record) Size() int { return r.HeadSize() + r.valueSize() }

// Meta decodes the item's metadata.
func (r Record) Meta() Meta {
	m := Meta{CAS: binary.LittleEndian.Uint64(r), Expiry: r.Expiry(), ValueSize: r.valueSize()}
	if r[attributesAt]&hasFlags != 0 {
		m.Flags = binary.LittleEndian.Uint32(r[HeaderSize+int(r[keySizeAt]):])
	}
	return m
}

func (r Record) valueSize() int { return int(binary.LittleEndian.Uint32(r[valueSizeAt:])) }
