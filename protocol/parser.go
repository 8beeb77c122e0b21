package protocol

import (
	"bytes"

	"nhcd/internal/command"
	"nhcd/internal/item"
)

const (
	// maxLine is how much of a line may arrive without its end, as in memcached.
	maxLine = 2048
	// maxKeysLine is the same for a get or gat: over 33,000 keys of the largest size.
	maxKeysLine = 8 << 20
)

// memcached's error replies. Clients match on them.
const (
	errUnknown    = "ERROR\r\n"
	errFormat     = "CLIENT_ERROR bad command line format\r\n"
	errExptime    = "CLIENT_ERROR invalid exptime argument\r\n"
	errDelta      = "CLIENT_ERROR invalid numeric delta argument\r\n"
	errDataChunk  = "CLIENT_ERROR bad data chunk\r\n"
	errTooLarge   = "SERVER_ERROR object too large for cache\r\n"
	errLineLength = "CLIENT_ERROR line too long\r\n"
)

// A parser splits the text protocol into requests. It is a small value with no
// side effects, so a session can parse ahead and go back to any request.
type parser struct {
	swallow  int // bytes of a refused value that are still to come
	searched int // bytes of an unfinished line that are known to hold no newline
	needed   int // bytes that an unfinished storage command takes, with its value

	// Within a multi-get.
	keysLeft int // bytes up to the line's end
	ending   int // bytes of that end
	action   action
	withCAS  bool
	exptime  int32
}

// parse fills r from the start of input, or returns false if it needs more.
func (p *parser) parse(input []byte, maxItemSize int, r *request) bool {
	r.action, r.quiet, r.last, r.reply = actReply, false, false, ""
	switch {
	case p.keysLeft > 0:
		p.nextKey(input, 0, r)
		return true
	case p.swallow > 0:
		r.size = min(p.swallow, len(input))
		p.swallow -= r.size
		return true
	case len(input) < p.needed:
		return false
	}

	newline := bytes.IndexByte(input[p.searched:], '\n')
	if newline < 0 {
		p.searched = len(input)
		return refuseEndlessLine(input, r)
	}
	r.size = p.searched + newline + 1
	p.searched, p.needed = 0, 0
	line := input[:r.size-1]
	if n := len(line); n > 0 && line[n-1] == '\r' {
		line = line[:n-1]
	}

	verb, arguments := cutWord(line)
	switch string(verb) {
	case "get", "gets":
		p.action, p.withCAS = actGet, len(verb) == 4
		p.startKeys(input, len(line), arguments, r)
	case "gat", "gats":
		p.action, p.withCAS = actGetAndTouch, len(verb) == 4
		p.startKeys(input, len(line), arguments, r)
	default:
		if kind, ok := storageKind(verb); ok {
			return p.parseStorage(input, kind, arguments, maxItemSize, r)
		}
		parseLine(line, r)
	}
	return true
}

// refuseEndlessLine ends a connection whose unfinished line has grown too long.
func refuseEndlessLine(input []byte, r *request) bool {
	if len(input) <= maxLine {
		return false
	}
	switch verb, _ := cutWord(input[:maxLine]); string(verb) {
	case "get", "gets", "gat", "gats":
		if len(input) <= maxKeysLine {
			return false
		}
		r.reply = errLineLength
	}
	r.action, r.size = actQuit, len(input)
	return true
}

// startKeys checks the line of a get or gat, and yields its first key.
func (p *parser) startKeys(input []byte, lineSize int, keys []byte, r *request) {
	var exptime []byte
	if keys = skipSpaces(keys); p.action == actGetAndTouch {
		exptime, keys = cutWord(keys)
		keys = skipSpaces(keys)
	}
	ok := true
	if exptime != nil {
		p.exptime, ok = parseInt32(exptime)
	}
	switch {
	case len(keys) == 0:
		r.reply = errFormat
	case !ok:
		r.reply, r.quiet = errExptime, endsInNoreply(keys)
	case len(keys) > item.MaxKeySize && hasLongKey(keys):
		r.reply = errFormat
	default:
		p.keysLeft, p.ending = len(keys), r.size-lineSize
		p.nextKey(input, lineSize-len(keys), r)
	}
}

// nextKey yields the key that starts at an offset of input.
func (p *parser) nextKey(input []byte, offset int, r *request) {
	key, rest := cutWord(input[offset:][:p.keysLeft])
	rest = skipSpaces(rest)
	r.action, r.withCAS, r.exptime = p.action, p.withCAS, p.exptime
	r.command.Kind, r.command.Key = command.Touch, key
	r.size, p.keysLeft = offset+p.keysLeft-len(rest), len(rest)
	if r.last = p.keysLeft == 0; r.last {
		r.size += p.ending
	}
}

func hasLongKey(keys []byte) bool {
	for key := range bytes.SplitSeq(keys, []byte{' '}) {
		if len(key) > item.MaxKeySize {
			return true
		}
	}
	return false
}

func storageKind(verb []byte) (command.Kind, bool) {
	switch string(verb) {
	case "set":
		return command.Set, true
	case "add":
		return command.Add, true
	case "replace":
		return command.Replace, true
	case "append":
		return command.Append, true
	case "prepend":
		return command.Prepend, true
	case "cas":
		return command.CompareAndSwap, true
	}
	return 0, false
}

// parseStorage reads <key> <flags> <exptime> <bytes> [<cas>] [noreply], and the
// value. Once the size is known, an error skips the value too.
func (p *parser) parseStorage(input []byte, kind command.Kind, arguments []byte, maxItemSize int, r *request) bool {
	w := splitWords(arguments)
	size, ok := parseInt32(w.at(3))
	if !ok || size < 0 || size > maxValueField {
		r.reply = errFormat
		return true
	}
	r.quiet = w.noreply
	end := r.size + int(size) + len("\r\n")

	flags, flagsOK := command.ParseUnsigned(w.at(1))
	exptime, exptimeOK := parseLong(w.at(2))
	cas, casOK := parseUint64(w.at(4))
	r.command = command.Command{Kind: kind, Key: w.at(0), Flags: uint32(flags), Number: cas}
	r.exptime = int32(exptime)
	switch {
	case len(w.at(0)) > item.MaxKeySize || !flagsOK || !exptimeOK || kind == command.CompareAndSwap && !casOK:
		r.reply, p.swallow = errFormat, end-r.size
	case command.ChargedSize(len(w.at(0)), uint32(flags), int(size)) > maxItemSize:
		r.action, r.reply, p.swallow = actRefuseValue, errTooLarge, end-r.size
		if kind == command.Set {
			r.command.Kind = command.Discard
		}
	case len(input) < end:
		p.needed = end
		return false
	case string(input[end-2:end]) != "\r\n":
		r.reply, r.size = errDataChunk, end
	default:
		r.action, r.command.Value, r.size = actChange, input[r.size:end-2], end
	}
	return true
}
