package load

import (
	"bytes"
	"encoding/binary"
	"strconv"
)

// A Protocol is one of memcached's three.
type Protocol int

// The protocols.
const (
	Text Protocol = iota
	Meta
	Binary
)

const packetHeader = 24

// appendSet appends a set up to its value. appendEnd follows the value.
func (p Protocol) appendSet(dst []byte, key int, shape Shape) []byte {
	size, ttl := int64(shape.Size), int64(shape.TTL)
	switch p {
	case Text:
		dst = strconv.AppendInt(append(AppendKey(append(dst, "set "...), key), " 0 "...), ttl, 10)
		dst = strconv.AppendInt(append(dst, ' '), size, 10)
	case Meta:
		dst = strconv.AppendInt(append(AppendKey(append(dst, "ms "...), key), ' '), size, 10)
		dst = strconv.AppendInt(append(dst, " T"...), ttl, 10)
	default:
		return AppendKey(binary.BigEndian.AppendUint64(appendHeader(dst, 1, 8, shape.Size), uint64(ttl)), key)
	}
	return p.appendEnd(dst)
}

func (p Protocol) appendEnd(dst []byte) []byte {
	if p == Binary {
		return dst
	}
	return append(dst, "\r\n"...)
}

// appendGet appends a get. In Text, its keys share a line from the first to the last.
func (p Protocol) appendGet(dst []byte, key int, first, last bool) []byte {
	switch p {
	case Meta:
		return append(AppendKey(append(dst, "mg "...), key), " v\r\n"...)
	case Binary:
		return AppendKey(appendHeader(dst, 0, 0, 0), key)
	default:
		if first {
			dst = append(dst, "get"...)
		}
		if dst = AppendKey(append(dst, ' '), key); last {
			dst = p.appendEnd(dst)
		}
		return dst
	}
}

func appendHeader(dst []byte, opcode, extras byte, valueSize int) []byte {
	dst = append(dst, 0x80, opcode, 0, keySize, extras, 0, 0, 0)
	return append(binary.BigEndian.AppendUint32(dst, uint32(int(extras)+keySize+valueSize)), make([]byte, 12)...)
}

type outcome int

const (
	incomplete outcome = iota
	unexpected
	stored
	refused
	hit
	miss
)

// A reply is the part of the input that answers one request. That of a hit ends with the value's stamp,
// so that the rest can be checked as it arrives.
type reply struct {
	outcome outcome
	size    int

	stamp     uint64
	valueSize int
	trailer   string
}

func hitAt(input []byte, at, valueSize int, trailer string) reply {
	switch {
	case valueSize < stampSize:
		return reply{outcome: unexpected}
	case len(input) < at+stampSize:
		return reply{}
	default:
		return reply{hit, at + stampSize, binary.LittleEndian.Uint64(input[at:]), valueSize, trailer}
	}
}

var vocabulary = [...]struct{ stored, miss string }{Text: {"STORED\r\n", "END\r\n"}, Meta: {"HD\r\n", "EN\r\n"}, Binary: {}}

func (p Protocol) parse(input []byte, r *sentRequest) reply {
	const noMemory = "SERVER_ERROR out of memory storing object\r\n"
	words := &vocabulary[p]
	switch {
	case p == Binary:
		return parsePacket(input, r.Set)
	case r.Set && hasPrefix(input, words.stored):
		return reply{outcome: stored, size: len(words.stored)}
	case r.Set && hasPrefix(input, noMemory):
		return reply{outcome: refused, size: len(noMemory)}
	case r.Set:
	case hasPrefix(input, words.miss) && (r.last || p == Meta):
		return reply{outcome: miss, size: len(words.miss)}
	case hasPrefix(input, words.miss):
		return reply{outcome: miss}
	case p == Meta && hasPrefix(input, "VA "):
		return parseValue(input, len("VA "), "\r\n")
	case p == Text && hasPrefix(input, "VALUE "):
		return parseTextValue(input, r)
	}
	if bytes.IndexByte(input, '\n') < 0 {
		return reply{}
	}
	return reply{outcome: unexpected}
}

func parseTextValue(input []byte, r *sentRequest) reply {
	var space [len("VALUE  0 ") + keySize]byte
	switch start := append(AppendKey(append(space[:0], "VALUE "...), r.Key), " 0 "...); {
	case len(input) < len(start):
		return reply{}
	case !bytes.HasPrefix(input, start) && r.last:
		return reply{outcome: unexpected}
	case !bytes.HasPrefix(input, start):
		return reply{outcome: miss} // it belongs to a later key of the line
	case r.last:
		return parseValue(input, len(start), "\r\nEND\r\n")
	default:
		return parseValue(input, len(start), "\r\n")
	}
}

// parseValue reads a size that starts at an offset, the line's end, and a stamp.
func parseValue(input []byte, at int, trailer string) reply {
	size := 0
	for ; at < len(input) && input[at]-'0' <= 9; at++ {
		size = size*10 + int(input[at]-'0')
	}
	switch {
	case len(input) < at+len("\r\n"):
		return reply{}
	case !hasPrefix(input[at:], "\r\n"):
		return reply{outcome: unexpected}
	default:
		return hitAt(input, at+len("\r\n"), size, trailer)
	}
}

func parsePacket(input []byte, set bool) reply {
	if len(input) < packetHeader {
		return reply{}
	}
	size := packetHeader + int(binary.BigEndian.Uint32(input[8:]))
	switch status := binary.BigEndian.Uint16(input[6:]); {
	case input[0] != 0x81:
	case !set && status == 0:
		at := packetHeader + int(input[4])
		return hitAt(input, at, size-at, "")
	case len(input) < size:
		return reply{}
	case set && status == 0:
		return reply{outcome: stored, size: size}
	case set && status == 0x82:
		return reply{outcome: refused, size: size}
	case !set && status == 1:
		return reply{outcome: miss, size: size}
	}
	return reply{outcome: unexpected}
}

func hasPrefix(b []byte, prefix string) bool {
	return len(b) >= len(prefix) && string(b[:len(prefix)]) == prefix
}
