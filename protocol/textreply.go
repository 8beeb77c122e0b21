package protocol

import (
	"strconv"

	"nhcd/internal/buffer"
	"nhcd/internal/command"
	"nhcd/internal/item"
	"nhcd/nhc"
)

const (
	errNotNumeric    = "CLIENT_ERROR cannot increment or decrement non-numeric value\r\n"
	errNoMemory      = "SERVER_ERROR out of memory\r\n"
	errNoMemoryStore = "SERVER_ERROR out of memory storing object\r\n"
	errUnreachable   = "SERVER_ERROR the device that holds the item is not answering\r\n"
)

func (r *replies) classicItem(key []byte, m item.Meta) []byte {
	const framing = len("VALUE  4294967295 4294967295 18446744073709551615\r\n\r\nEND\r\n")
	text := append(buffer.Grow(r.text, framing+len(key)+m.ValueSize), "VALUE "...)
	text = append(append(text, key...), ' ')
	text = append(strconv.AppendUint(text, uint64(m.Flags), 10), ' ')
	text = strconv.AppendUint(text, uint64(m.ValueSize), 10)
	if r.format.withCAS {
		text = strconv.AppendUint(append(text, ' '), m.CAS, 10)
	}
	text = append(text, "\r\n"...)
	r.text = text
	return r.placeValue(m.ValueSize, "\r\n")
}

// classicOutcome answers a command that does not give back an item.
func (r *replies) classicOutcome(kind command.Kind, result *nhc.Result) {
	if r.format.quiet {
		return
	}
	switch status := result.Status; {
	case status == command.NotStored:
		r.write("NOT_STORED\r\n")
	case status == command.Exists:
		r.write("EXISTS\r\n")
	case status == command.NotFound:
		r.write("NOT_FOUND\r\n")
	case !status.OK():
		r.write(failure(kind, status))
	case kind.Stores():
		r.write("STORED\r\n")
	case kind == command.Touch:
		r.write("TOUCHED\r\n")
	case kind == command.Delete:
		r.write("DELETED\r\n")
	default:
		r.writeNumber(result.Number)
		r.write("\r\n")
	}
}

// failure returns the line for the outcomes that are errors.
func failure(kind command.Kind, status command.Status) string {
	switch {
	case status == command.NotNumeric:
		return errNotNumeric
	case status == command.Unreachable:
		return errUnreachable
	case kind.Stores():
		return errNoMemoryStore
	default:
		return errNoMemory
	}
}

// ignore is the Sink of a touch, which reads an item and shows none of it.
type ignore struct{}

func (ignore) Item([]byte, item.Meta) []byte { return nil }
func (ignore) Miss([]byte, bool)             {}
