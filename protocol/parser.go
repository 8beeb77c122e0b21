package protocol

import (
	"nhcd/internal/command"
	"nhcd/internal/config"
)

// A parser splits input into requests. It is a small value with no side effects, so
// a session can parse ahead and go back to any request.
type parser struct {
	decided, binary bool   // the protocol is known, and which it is
	locked          bool   // the client has yet to log in, and nothing else parses
	keysLineMiB     uint16 // see maxKeysLine

	// Within a multi-get.
	action   action
	withCAS  bool
	ending   uint8 // bytes of the line's end
	exptime  int32
	keysLeft int32 // bytes up to that end

	searched int32 // bytes of an unfinished line that are known to hold no newline
	needed   int32 // bytes that an unfinished request takes, with its value
	swallow  int   // bytes of a refused value that are still to come
}

func newParser(speaks config.Protocol, locked bool) parser {
	return parser{decided: speaks != config.AnyProtocol, binary: speaks == config.Binary, locked: locked}
}

// parse fills r from the start of input, which is not empty, or returns false if it
// needs more.
func (p *parser) parse(input []byte, maxItemSize int, r *request) bool {
	r.action, r.last, r.reply = actReply, false, ""
	r.format.dialect, r.format.quiet = classic, false
	if !p.decided {
		p.decided, p.binary = true, input[0] == requestMagic
	}
	switch {
	case p.keysLeft > 0:
		p.nextKey(input, 0, r)
		return true
	case p.swallow > 0:
		r.size = min(p.swallow, len(input))
		p.swallow -= r.size
		return true
	case len(input) < int(p.needed):
		return false
	case p.binary:
		return p.parsePacket(input, maxItemSize, r)
	default:
		return p.parseText(input, maxItemSize, r)
	}
}

// has reports whether input is as long as a request needs, and notes it if not.
func (p *parser) has(input []byte, size int) bool {
	if p.needed = 0; len(input) < size {
		p.needed = int32(size)
	}
	return p.needed == 0
}

// tooLarge reports whether the request's item would be, with a value of this size.
func (r *request) tooLarge(valueSize, maxItemSize int) bool {
	return command.ChargedSize(len(r.command.Key), r.command.Flags, valueSize) > maxItemSize
}

// refuseValue keeps a value that is too large from ever being held.
func (p *parser) refuseValue(size int, reply string, r *request) {
	r.action, r.reply, p.swallow = actRefuseValue, reply, size
}
