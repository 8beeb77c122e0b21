package protocol

import (
	"encoding/binary"
	"math"

	"nhcd/internal/command"
	"nhcd/internal/item"
	"nhcd/internal/version"
)

// A packet is a header, and then a body of extras, key and value. Integers are
// big-endian.
//
//	0       1        2          4             5      6        8           12       16    24
//	+-------+--------+----------+-------------+------+--------+-----------+--------+-----+
//	| magic | opcode | key size | extras size | type | status | body size | opaque | CAS |
//	+-------+--------+----------+-------------+------+--------+-----------+--------+-----+
const (
	headerSize   = 24
	requestMagic = 0x80
	replyMagic   = 0x81
	maxBody      = 1 << 30
)

// An operation is what an opcode asks for, apart from how it is to be answered.
type operation uint8

const (
	opUnknown operation = iota
	opGet
	opTouch
	opStore
	opExtend
	opDelete
	opCount
	opQuit
	opFlush
	opNoop
	opVersion
	opStat
	opMechanisms
	opLogin
)

type opcode struct {
	operation operation
	kind      command.Kind
	traits    traits
}

type traits uint8

const (
	quiet traits = 1 << iota
	givesKey
	givesValue
)

const opcodeLoginStep = 0x22

var opcodes = [256]opcode{
	0x00: {opGet, 0, givesValue},
	0x09: {opGet, 0, givesValue | quiet},
	0x0c: {opGet, 0, givesValue | givesKey},
	0x0d: {opGet, 0, givesValue | givesKey | quiet},
	0x1c: {opTouch, command.Touch, 0},
	0x1d: {opTouch, command.Touch, givesValue},
	0x1e: {opTouch, command.Touch, givesValue | quiet},
	0x23: {opTouch, command.Touch, givesValue | givesKey},
	0x24: {opTouch, command.Touch, givesValue | givesKey | quiet},

	0x01: {opStore, command.Set, 0}, 0x11: {opStore, command.Set, quiet},
	0x02: {opStore, command.Add, 0}, 0x12: {opStore, command.Add, quiet},
	0x03: {opStore, command.Replace, 0}, 0x13: {opStore, command.Replace, quiet},
	0x04: {opDelete, command.Delete, 0}, 0x14: {opDelete, command.Delete, quiet},
	0x05: {opCount, command.Increment, 0}, 0x15: {opCount, command.Increment, quiet},
	0x06: {opCount, command.Decrement, 0}, 0x16: {opCount, command.Decrement, quiet},
	0x0e: {opExtend, command.Append, 0}, 0x19: {opExtend, command.Append, quiet},
	0x0f: {opExtend, command.Prepend, 0}, 0x1a: {opExtend, command.Prepend, quiet},
	0x07: {opQuit, 0, 0}, 0x17: {opQuit, 0, quiet},
	0x08: {opFlush, 0, 0}, 0x18: {opFlush, 0, quiet},

	0x0a: {opNoop, 0, 0},
	0x0b: {opVersion, 0, 0},
	0x10: {opStat, 0, 0},
	0x20: {opMechanisms, 0, 0},
	0x21: {opLogin, 0, 0}, opcodeLoginStep: {opLogin, 0, 0},
}

// The sizes of the parts of a body.
type sizes struct{ extras, key, value int }

// suit reports whether a body has the parts that an operation takes.
func (s sizes) suit(op operation) bool {
	switch op {
	case opUnknown:
		return true
	case opGet, opDelete:
		return s.extras == 0 && s.key > 0 && s.value == 0
	case opTouch:
		return s.extras == 4 && s.key > 0
	case opStore:
		return s.extras == 8 && s.key > 0
	case opExtend, opLogin:
		return s.extras == 0 && s.key > 0
	case opCount:
		return s.extras == 20 && s.key > 0 && s.value == 0
	case opFlush:
		return s == sizes{} || s == sizes{extras: 4}
	case opStat:
		return s.extras == 0
	default:
		return s == sizes{}
	}
}

// parsePacket judges a packet by its header, so that a bad one is never held. After
// one that cannot be framed or trusted, the connection closes.
func (p *parser) parsePacket(input []byte, maxItemSize int, r *request) bool {
	if len(input) < headerSize {
		return false
	}
	op, f := opcodes[input[1]], &r.format
	body := int64(binary.BigEndian.Uint32(input[8:]))
	s := sizes{extras: int(input[4]), key: int(binary.BigEndian.Uint16(input[2:]))}
	s.value = int(min(body, maxBody)) - s.extras - s.key
	f.dialect, f.opcode, f.opaque, f.exptime = packets, input[1], binary.BigEndian.Uint32(input[12:]), 0
	f.quiet, f.withKey, f.withValue = op.traits&quiet != 0, op.traits&givesKey != 0, op.traits&givesValue != 0
	r.status, r.size = statusOK, headerSize

	switch {
	case input[0] != requestMagic:
		f.quiet = true
	case s.value < 0:
		r.refuse(statusUnknown)
	case body > maxBody:
		r.refuse(statusInvalid)
	case p.locked && op.operation != opMechanisms && op.operation != opLogin && op.operation != opVersion,
		op.operation == opLogin && s.value > maxCredentials:
		r.refuse(statusDenied)
	case s.key > item.MaxKeySize || !s.suit(op.operation):
		r.refuse(statusInvalid)
	default:
		r.size += s.extras + s.key
		return p.has(input, r.size) && p.parseBody(input, op, s, maxItemSize, r)
	}
	r.action = actQuit
	return true
}

func (r *request) refuse(code status) { r.status, r.reply = code, code.String() }

func (p *parser) parseBody(input []byte, op opcode, s sizes, maxItemSize int, r *request) bool {
	c, f, extras := &r.command, &r.format, input[headerSize:][:s.extras]
	if c.Key = input[r.size-s.key : r.size]; op.operation == opGet {
		r.action = actGet
		return true
	}
	*c = command.Command{Kind: op.kind, Key: c.Key, CAS: binary.BigEndian.Uint64(input[16:])}
	if r.action, r.touchesCreated = actApply, true; c.CAS != 0 {
		c.Options = command.CompareCAS
	}
	if len(extras) >= 4 { // those of every known opcode end with it
		f.exptime = exptime(binary.BigEndian.Uint32(extras[len(extras)-4:]))
	}

	switch op.operation {
	case opStore, opExtend:
		if op.operation == opStore {
			c.Flags = binary.BigEndian.Uint32(extras)
		}
		if r.tooLarge(s.value, maxItemSize) {
			r.status = statusTooLarge
			p.refuseValue(s.value, r.status.String(), r)
			return true
		}
		if op.operation == opStore && c.CAS != 0 {
			c.Kind = command.CompareAndSwap
		}
		return p.takeBody(input, s.value, r)
	case opLogin:
		r.action = actLogin
		return p.takeBody(input, s.value, r)
	case opCount:
		c.Delta, c.Initial = binary.BigEndian.Uint64(extras), binary.BigEndian.Uint64(extras[8:])
		if f.exptime != math.MaxUint32 {
			c.Options |= command.Create
		}
	case opFlush:
		r.action = actFlush
	case opStat:
		r.action, c.Value = actStats, c.Key
	case opMechanisms:
		r.action = actLogin
	case opQuit:
		r.action = actQuit
	case opVersion:
		r.action, r.reply = actReply, version.Memcached
	case opNoop:
		r.action = actReply
	case opUnknown:
		r.action = actReply
		r.refuse(statusUnknown)
	case opGet, opTouch, opDelete:
	}
	p.swallow = s.value
	return true
}

func (p *parser) takeBody(input []byte, size int, r *request) bool {
	if !p.has(input, r.size+size) {
		return false
	}
	r.command.Value = input[r.size:][:size]
	r.size += size
	return true
}
