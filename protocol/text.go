package protocol

import (
	"bytes"

	"nhcd/internal/command"
	"nhcd/internal/item"
)

// maxLine is how much of a line may arrive without its end, as in memcached.
const maxLine = 2048

// maxKeysLine is the same for a get or gat. Its keys cannot be answered as they arrive, as a
// client that is still sending reads nothing.
func (p *parser) maxKeysLine() int { return max(int(p.keysLineMiB), 12) << 20 }

// memcached's replies. Clients match on them.
const (
	replyOK       = "OK\r\n"
	errUnknown    = "ERROR\r\n"
	errFormat     = "CLIENT_ERROR bad command line format\r\n"
	errExptime    = "CLIENT_ERROR invalid exptime argument\r\n"
	errDelta      = "CLIENT_ERROR invalid numeric delta argument\r\n"
	errDataChunk  = "CLIENT_ERROR bad data chunk\r\n"
	errTooLarge   = "SERVER_ERROR object too large for cache\r\n"
	errLineLength = "CLIENT_ERROR line too long\r\n"
)

func (p *parser) parseText(input []byte, maxItemSize int, r *request) bool {
	newline := bytes.IndexByte(input[p.searched:], '\n')
	if newline < 0 {
		p.searched = int32(len(input))
		return p.refuseEndlessLine(input, r)
	}
	r.size = int(p.searched) + newline + 1
	p.searched, p.needed = 0, 0
	line := input[:r.size-1]
	if n := len(line); n > 0 && line[n-1] == '\r' {
		line = line[:n-1]
	}

	if p.locked {
		return p.parseTextLogin(input, line, r)
	}

	verb, arguments := cutWord(line)
	switch string(verb) {
	case "get", "gets":
		p.action, p.withCAS = actGet, len(verb) == 4
		p.startKeys(input, len(line), arguments, r)
	case "gat", "gats":
		p.action, p.withCAS = actApply, len(verb) == 4
		p.startKeys(input, len(line), arguments, r)
	case "mg", "md", "ma", "me":
		parseMeta(verb[1], arguments, r)
	case "ms":
		return p.parseMetaSet(input, arguments, maxItemSize, r)
	default:
		if kind, ok := storageKind(verb); ok {
			return p.parseStorage(input, kind, arguments, maxItemSize, r)
		}
		parseLine(line, r)
	}
	return true
}

// refuseEndlessLine ends a connection whose unfinished line has grown too long.
func (p *parser) refuseEndlessLine(input []byte, r *request) bool {
	if len(input) <= maxLine {
		return false
	}
	switch verb, _ := cutWord(input[:maxLine]); string(verb) {
	case "get", "gets", "gat", "gats":
		if p.locked {
			break
		}
		if len(input) <= p.maxKeysLine() {
			return false
		}
		r.reply = errLineLength
	}
	r.action, r.size = actQuit, len(input)
	return true
}

// startKeys checks the line of a get or gat, and yields its first key.
func (p *parser) startKeys(input []byte, lineSize int, keys []byte, r *request) {
	var lifetime []byte
	if keys = skipSpaces(keys); p.action == actApply {
		lifetime, keys = cutWord(keys)
		keys = skipSpaces(keys)
	}
	ok := true
	if lifetime != nil {
		p.exptime, ok = parseInt32(lifetime)
	}
	switch {
	case len(keys) == 0:
		r.reply = errFormat
	case !ok:
		r.reply, r.format.quiet = errExptime, endsInNoreply(keys)
	case len(keys) > item.MaxKeySize && hasLongKey(keys):
		r.reply = errFormat
	default:
		p.keysLeft, p.ending = int32(len(keys)), uint8(r.size-lineSize)
		p.nextKey(input, lineSize-len(keys), r)
	}
}

// nextKey yields the key that starts at an offset of input.
func (p *parser) nextKey(input []byte, offset int, r *request) {
	key, rest := cutWord(input[offset:][:p.keysLeft])
	rest = skipSpaces(rest)
	r.action, r.format.withCAS, r.format.exptime = p.action, p.withCAS, exptime(p.exptime)
	r.command.Kind, r.command.Options, r.command.Key, r.format.withValue = command.Touch, 0, key, true
	r.size, p.keysLeft = offset+int(p.keysLeft)-len(rest), int32(len(rest))
	if r.last = p.keysLeft == 0; r.last {
		r.size += int(p.ending)
	}
}

// hasLongKey looks only for the last space within each key's length, as a line may be megabytes.
func hasLongKey(keys []byte) bool {
	for len(keys) > item.MaxKeySize {
		space := bytes.LastIndexByte(keys[:item.MaxKeySize+1], ' ')
		if space < 0 {
			return true
		}
		keys = keys[space+1:]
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
	r.format.quiet = w.noreply

	flags, flagsOK := command.ParseUnsigned(w.at(1))
	lifetime, lifetimeOK := parseLong(w.at(2))
	cas, casOK := parseUint64(w.at(4))
	r.command = command.Command{Kind: kind, Key: w.at(0), Flags: uint32(flags), CAS: cas}
	r.format.exptime = exptime(int32(lifetime))
	if len(w.at(0)) > item.MaxKeySize || !flagsOK || !lifetimeOK || kind == command.CompareAndSwap && !casOK {
		r.reply, p.swallow = errFormat, int(size)+len("\r\n")
		return true
	}
	return p.takeValue(input, int(size), maxItemSize, r)
}

// takeValue reads the value that follows the line of a request.
func (p *parser) takeValue(input []byte, size, maxItemSize int, r *request) bool {
	switch end := r.size + size + len("\r\n"); {
	case r.tooLarge(size, maxItemSize):
		p.refuseValue(end-r.size, errTooLarge, r)
	case !p.has(input, end):
		return false
	case string(input[end-2:end]) != "\r\n":
		r.reply, r.size = errDataChunk, end
	default:
		r.action, r.command.Value, r.size = actApply, input[r.size:end-2], end
	}
	return true
}
