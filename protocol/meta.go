package protocol

import (
	"bytes"
	"encoding/base64"
	"strings"

	"nhcd/internal/command"
	"nhcd/internal/item"
)

const (
	maxMetaWords = 20
	// maxOpaque counts the letter O.
	maxOpaque = 32

	errTooManyFlags  = "CLIENT_ERROR options flags are too long\r\n"
	errDuplicateFlag = "CLIENT_ERROR duplicate flag\r\n"
	errInvalidFlag   = "CLIENT_ERROR invalid flag\r\n"
	errBadToken      = "CLIENT_ERROR bad token in command line format\r\n"
	errKeyEncoding   = "CLIENT_ERROR error decoding key\r\n"
	errOpaque        = "CLIENT_ERROR opaque token too long\r\n"
)

// A metaLine is the flags of a meta command, while they are read into a request. As in
// memcached, every command takes every flag, and ignores those that it has no use for.
type metaLine struct {
	*request
	options    command.Options // all that were asked for
	mode       byte
	longOpaque bool
}

// parseMeta reads mg, md, ma or me, which are told apart by their second letter.
func parseMeta(verb byte, arguments []byte, r *request) {
	key, flags := cutWord(skipSpaces(arguments))
	count, wellFormed := countFlags(flags)
	if len(key) == 0 || !wellFormed {
		r.reply = errFormat
		return
	}
	m := startMeta(key, r)
	switch verb {
	case 'g':
		r.reply = m.readFlags(flags, 2+count)
		m.asGet()
	case 'd':
		r.reply = m.readFlags(flags, 2+count)
		m.become(command.Delete, command.CompareCAS|command.ChooseCAS|command.SetExpiry|command.Invalidate|command.KeepKey)
	case 'a':
		if m.readFlags(flags, 2+count) != "" {
			r.reply = "CLIENT_ERROR invalid or duplicate flag\r\n"
		} else {
			r.reply = m.asArithmetic()
		}
	default:
		r.reply = m.asInspection(flags)
	}
	if r.reply == "" && m.longOpaque {
		r.reply = errOpaque
	}
	if r.reply == "" {
		r.action = actApply
	}
}

// parseMetaSet reads ms <key> <bytes> <flags>, and the value. Once the size is known,
// an error skips the value too.
func (p *parser) parseMetaSet(input, arguments []byte, maxItemSize int, r *request) bool {
	key, rest := cutWord(skipSpaces(arguments))
	sizeWord, flags := cutWord(skipSpaces(rest))
	size, ok := parseInt32(sizeWord)
	count, wellFormed := countFlags(flags)
	if !ok || size < 0 || size > maxValueField || !wellFormed {
		r.reply = errFormat
		return true
	}
	m := startMeta(key, r)
	if r.reply = m.readFlags(flags, 3+count); r.reply == "" {
		r.reply = m.asSet()
	}
	if r.reply == "" && m.longOpaque && !r.tooLarge(int(size), maxItemSize) {
		r.reply = errOpaque
	}
	if r.reply != "" {
		p.swallow = int(size) + len("\r\n")
		return true
	}
	return p.takeValue(input, int(size), maxItemSize, r)
}

func startMeta(key []byte, r *request) metaLine {
	r.command, r.format = command.Command{Key: key, Delta: 1}, format{dialect: meta}
	r.recacheExptime, r.touchesCreated = 0, false
	return metaLine{request: r}
}

// countFlags also checks that each could be a flag at all.
func countFlags(flags []byte) (count int, wellFormed bool) {
	for i := 1; i < len(flags); i++ {
		if c := flags[i]; flags[i-1] == ' ' && c != ' ' {
			if count++; (c < 'A' || c > 'z') && (c < '0' || c > '9') {
				return 0, false
			}
		}
	}
	return count, true
}

// readFlags returns an error reply, or "".
func (m *metaLine) readFlags(flags []byte, words int) (problem string) {
	switch {
	case len(m.command.Key) > item.MaxKeySize:
		return errFormat
	case words > maxMetaWords:
		return errTooManyFlags
	}
	var seen [2]uint64
	for flags = skipSpaces(flags); len(flags) > 0; flags = skipSpaces(flags) {
		var flag []byte
		flag, flags = cutWord(flags)
		set, bit := &seen[flag[0]/64], uint64(1)<<(flag[0]%64)
		if *set&bit != 0 {
			return errDuplicateFlag
		}
		*set |= bit
		switch failure := m.readFlag(flag); {
		case failure == errInvalidFlag:
			return failure
		case failure != "" && (failure != errFormat || problem == ""):
			problem = failure
		}
	}
	return problem
}

func (m *metaLine) readFlag(flag []byte) (problem string) {
	c, f, token := &m.command, &m.format, flag[1:]
	ok, problem := true, errBadToken
	switch flag[0] {
	case 'c', 'f', 'h', 'k', 'l', 's', 't':
		f.flags.add(flag[0])
	case 'O':
		f.flags.add('O')
		f.token.add(flag...)
		m.longOpaque = len(flag) > maxOpaque
	case 'v':
		f.withValue = true
	case 'q':
		f.quiet = true
	case 'b':
		m.options, problem, ok = m.options|command.Base64Key, errKeyEncoding, m.decodeKey()
	case 'T':
		f.flags.add('T')
		f.exptime, ok = parseExptime(token)
		m.options |= command.SetExpiry
	case 'N':
		f.flags.add('N')
		f.createExptime, ok = parseExptime(token)
		m.options |= command.Create
	case 'R':
		if m.recacheExptime, ok = parseExptime(token); m.options&command.SetExpiry != 0 {
			m.options |= command.RecacheAfterTouch
		}
	case 'C':
		c.CAS, ok = parseUint64(token)
		m.options |= command.CompareCAS
	case 'E':
		c.NewCAS, ok = parseUint64(token)
		m.options |= command.ChooseCAS
	case 'F':
		c.Flags, ok = parseUint32(token)
		problem = errFormat
	case 'J':
		c.Initial, ok = parseUint64(token)
		problem = "CLIENT_ERROR invalid numeric initial value\r\n"
	case 'D':
		c.Delta, ok = parseUint64(token)
		problem = "CLIENT_ERROR invalid numeric delta value\r\n"
	case 'M':
		if m.mode = ' '; len(token) > 0 {
			m.mode = token[0]
		}
	case 'I':
		m.options |= command.Invalidate
	case 'x':
		m.options |= command.KeepKey
	case 'u':
		m.options |= command.Unseen
	case 'P', 'L': // hints for proxies
	default:
		return errInvalidFlag
	}
	if ok {
		return ""
	}
	return problem
}

// decodeKey skips the characters that are not base64, as memcached does.
func (m *metaLine) decodeKey() bool {
	n, err := base64.StdEncoding.Decode(m.decodedKey[:], m.command.Key)
	if err != nil {
		n, err = base64.StdEncoding.Decode(m.decodedKey[:], bytes.Map(func(r rune) rune {
			if strings.ContainsRune("ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789+/=", r) {
				return r
			}
			return -1
		}, m.command.Key))
	}
	m.command.Key, m.format.base64Key = m.decodedKey[:n], true
	return err == nil && n > 0
}

// become settles the command, with those of the options that it has a use for.
func (m *metaLine) become(kind command.Kind, usable command.Options) {
	m.command.Kind, m.command.Options = kind, m.options&usable
}

// becomeCreating is become for the commands in which T and N both apply to a new item,
// and the later of them wins.
func (m *metaLine) becomeCreating(kind command.Kind, usable command.Options) {
	m.become(kind, usable|command.Create|command.ChooseCAS)
	m.command.Flags = 0
	m.touchesCreated = bytes.IndexByte(m.format.flags.text(), 'T') > bytes.IndexByte(m.format.flags.text(), 'N')
}

func (m *metaLine) asGet() {
	kind := command.Look
	if m.options&command.SetExpiry != 0 {
		kind = command.Touch
	}
	m.becomeCreating(kind, command.RecacheAfterTouch|command.Unseen)
	m.command.Options |= command.Claim
	m.format.hasKnownCAS, m.format.knownCAS = m.options&command.CompareCAS != 0, m.command.CAS
}

func (m *metaLine) asArithmetic() (problem string) {
	usable := command.SetExpiry
	if m.command.CAS != 0 {
		usable |= command.CompareCAS
	}
	switch m.mode {
	case 0, 'I', '+':
		m.becomeCreating(command.Increment, usable)
	case 'D', '-':
		m.becomeCreating(command.Decrement, usable)
	default:
		return "CLIENT_ERROR invalid mode for ma M token\r\n"
	}
	return ""
}

func (m *metaLine) asSet() (problem string) {
	usable, kind := command.Base64Key, command.Set
	if m.command.NewCAS != 0 {
		usable |= command.ChooseCAS
	}
	switch m.mode {
	case 0, 'S':
	case 'R':
		kind = command.Replace
	case 'E':
		kind = command.Add
	case 'A':
		kind = command.Append
	case 'P':
		kind = command.Prepend
	default:
		return "CLIENT_ERROR invalid mode for ms M token\r\n"
	}
	switch {
	case kind == command.Append || kind == command.Prepend:
		if usable |= command.Create; m.command.CAS != 0 {
			usable |= command.CompareCAS
		}
	case kind != command.Add && m.options&command.CompareCAS != 0:
		kind, usable = command.CompareAndSwap, usable|command.Invalidate
	}
	m.become(kind, usable)
	return ""
}

func (m *metaLine) asInspection(flags []byte) (problem string) {
	first, _ := cutWord(skipSpaces(flags))
	if len(m.command.Key) > item.MaxKeySize || string(first) == "b" && !m.decodeKey() {
		return errFormat
	}
	m.command.Kind, m.command.Options, m.format.dialect = command.Inspect, command.Unseen, inspection
	return ""
}
