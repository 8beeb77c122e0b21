package protocol

import (
	"encoding/binary"

	"nhcd/internal/buffer"
	"nhcd/internal/command"
	"nhcd/internal/item"
	"nhcd/nhc"
)

// A status is the outcome in a packet's header.
type status uint16

const (
	statusOK         status = 0x00
	statusNotFound   status = 0x01
	statusExists     status = 0x02
	statusTooLarge   status = 0x03
	statusInvalid    status = 0x04
	statusNotStored  status = 0x05
	statusNotNumeric status = 0x06
	statusDenied     status = 0x20
	statusContinue   status = 0x21
	statusUnknown    status = 0x81
	statusNoMemory   status = 0x82
	statusTemporary  status = 0x86
)

var statusTexts = map[status]string{
	statusNotFound:   "Not found",
	statusExists:     "Data exists for key.",
	statusTooLarge:   "Too large.",
	statusInvalid:    "Invalid arguments",
	statusNotStored:  "Not stored.",
	statusNotNumeric: "Non-numeric server-side value for incr or decr",
	statusDenied:     "Auth failure.",
	statusUnknown:    "Unknown command",
	statusNoMemory:   "Out of memory allocating item",
	statusTemporary:  "Temporary failure",
}

// String returns the body that memcached sends with the status.
func (s status) String() string { return statusTexts[s] }

// appendHeader appends a reply's header to a buffer, with room for the body.
func (f *format) appendHeader(text []byte, code status, extrasSize, keySize, valueSize int, cas uint64) []byte {
	body := extrasSize + keySize + valueSize
	text = append(buffer.Grow(text, headerSize+body), replyMagic, f.opcode, byte(keySize>>8), byte(keySize), byte(extrasSize), 0)
	text = binary.BigEndian.AppendUint16(text, uint16(code))
	text = binary.BigEndian.AppendUint32(text, uint32(body))
	text = binary.BigEndian.AppendUint32(text, f.opaque)
	return binary.BigEndian.AppendUint64(text, cas)
}

func (r *replies) packetItem(key []byte, m item.Meta) []byte {
	f := r.format
	if !f.withKey {
		key = nil
	}
	if !f.withValue {
		m.ValueSize = 0
	}
	r.text = f.appendHeader(r.text, statusOK, 4, len(key), m.ValueSize, m.CAS)
	r.text = append(binary.BigEndian.AppendUint32(r.text, m.Flags), key...)
	return r.placeValue(m.ValueSize, "")
}

func (r *replies) packetMiss(key []byte) {
	if r.format.withKey {
		r.text = append(r.format.appendHeader(r.text, statusNotFound, 0, len(key), 0, 0), key...)
	} else {
		r.answer(statusNotFound, statusNotFound.String())
	}
}

// packetOutcome answers a command that does not give back an item.
func (r *replies) packetOutcome(kind command.Kind, result *nhc.Result) {
	switch f := r.format; {
	case !result.Status.OK():
		code := statusOf(kind, result.Status)
		r.answer(code, code.String())
	case f.quiet:
	case kind == command.Delete:
		r.answer(statusOK, "")
	case kind.Stores():
		r.text = f.appendHeader(r.text, statusOK, 0, 0, 0, result.Item.CAS)
	default:
		r.text = binary.BigEndian.AppendUint64(f.appendHeader(r.text, statusOK, 0, 0, 8, result.Item.CAS), result.Number)
	}
}

func statusOf(kind command.Kind, failure command.Status) status {
	switch {
	case failure == command.Exists, failure == command.NotStored && kind == command.Add:
		return statusExists
	case failure == command.NotFound, failure == command.NotStored && kind == command.Replace:
		return statusNotFound
	case failure == command.NotStored:
		return statusNotStored
	case failure == command.NotNumeric:
		return statusNotNumeric
	case failure == command.Unreachable:
		return statusTemporary
	default:
		return statusNoMemory
	}
}
