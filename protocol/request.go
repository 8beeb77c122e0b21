package protocol

import (
	"nhcd/internal/command"
	"nhcd/internal/item"
)

// A request is the smallest unit of work: a command, or one key of a multi-get.
// Its slices point into the input.
type request struct {
	action  action
	last    bool // ends a get or gat
	status  status
	reply   string // with status, the answer if the action gives no other
	command command.Command

	// How to go on after this request.
	size int
	next parser

	format         format
	recacheExptime exptime
	touchesCreated bool // an item that the command creates gets format.exptime
	decodedKey     [item.MaxKeySize]byte
}

type action uint8

const (
	actReply       action = iota // sends reply, which may be empty
	actGet                       // of command.Key
	actApply                     // command
	actRefuseValue               // a value is too large for command
	actFlush                     // at format.exptime
	actStats                     // with the arguments in command.Value
	actAdminister                // by the line in command.Value
	actLogin                     // with the credentials in command.Value
	actQuit                      // sends reply, and closes
)

// hasKey reports whether command.Key will be looked up.
func (r *request) hasKey() bool { return actGet <= r.action && r.action <= actRefuseValue }

// settleTimes gives the command the times that the client meant, as of now.
func (r *request) settleTimes(now uint32) {
	c := &r.command
	if c.Expiry = r.format.exptime.at(now); c.Options&^command.NoValue == 0 {
		return
	}
	c.CreateExpiry, c.RecacheBefore = r.format.createExptime.at(now), r.recacheExptime.at(now)
	if r.touchesCreated {
		c.CreateExpiry = c.Expiry
	}
}

// A dialect is a way of answering.
type dialect uint8

const (
	classic dialect = iota
	meta
	inspection // of the meta command me
	packets    // of the binary protocol
)

// A format is all that answering needs of a request. It outlives the input.
type format struct {
	dialect dialect
	// quiet drops every classic reply, and the expected outcome of the others.
	quiet                       bool
	withCAS, withKey, withValue bool
	exptime, createExptime      exptime

	// For packets.
	opcode byte
	opaque uint32

	// For meta.
	base64Key    bool
	hasKnownCAS  bool // the client has the value that goes with knownCAS
	knownCAS     uint64
	flags, token shortText // the flags that shape the reply, in order, and the one to echo
}

// A shortText is held by value.
type shortText struct {
	size  uint8
	bytes [maxOpaque]byte
}

func (t *shortText) add(text ...byte) { t.size += uint8(copy(t.bytes[t.size:], text)) }
func (t *shortText) text() []byte     { return t.bytes[:t.size] }

// An exptime is a time as clients give it: 0 for never, seconds from now up to 30
// days, and Unix time beyond that.
type exptime int64

// at converts an exptime to Unix seconds, or 0 for never.
func (e exptime) at(now uint32) uint32 {
	const maxRelative = 30 * 24 * 60 * 60
	switch {
	case e < 0:
		return 1
	case e == 0 || e > maxRelative:
		return uint32(e)
	default:
		return now + uint32(e)
	}
}
