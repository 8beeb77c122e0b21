package protocol

import (
	"encoding/base64"
	"fmt"
	"strconv"
	"strings"

	"nhcd/internal/buffer"
	"nhcd/internal/command"
	"nhcd/internal/item"
	"nhcd/internal/stats"
	"nhcd/nhc"
)

// maxMetaLine is room for a line with every flag, and the longest key in base64.
const maxMetaLine = 640

// A finding is what the flags of a reply report on.
type finding struct {
	item.Meta
	letters string // the flags that apply to the command, beside O and k
	read    bool   // by mg, which reports the marks, and gives the key as it was stored
}

func (r *replies) metaItem(key []byte, m item.Meta) []byte {
	f, found := r.format, finding{Meta: m, letters: "cfhlstTN", read: true}
	if !f.withValue || f.hasKnownCAS && f.knownCAS == m.CAS {
		r.metaLine("HD", key, &found)
		return nil
	}
	r.text = buffer.Grow(r.text, maxMetaLine+m.ValueSize)
	r.text = strconv.AppendUint(append(r.text, "VA "...), uint64(m.ValueSize), 10)
	r.metaLine("", key, &found)
	return r.placeValue(m.ValueSize, "\r\n")
}

// metaOutcome answers ms, md or ma.
func (r *replies) metaOutcome(c *command.Command, result *nhc.Result) {
	code := [command.Statuses]string{
		command.Done: "HD", command.Created: "HD", command.NotStored: "NS", command.Exists: "EX", command.NotFound: "NF",
	}[result.Status]
	switch ok := result.Status.OK(); {
	case code == "":
		r.write(failure(c.Kind, result.Status))
	case ok && r.format.quiet:
	case c.Kind.Stores():
		if !ok {
			result.Item = item.Meta{ValueSize: len(c.Value)}
		}
		r.metaLine(code, c.Key, &finding{Meta: result.Item, letters: "cs"})
	case c.Kind == command.Delete || !ok:
		r.metaLine(code, c.Key, nil)
	case r.format.withValue:
		var digits [20]byte
		number := strconv.AppendUint(digits[:0], result.Number, 10)
		r.write("VA ")
		r.writeNumber(uint64(len(number)))
		r.metaLine("", c.Key, &finding{Meta: result.Item, letters: "ctTN"})
		copy(r.placeValue(len(number), "\r\n"), number)
	default:
		r.metaLine(code, c.Key, &finding{Meta: result.Item, letters: "ctTN"})
	}
}

// metaLine writes a code and the flags that the request asked for, in its order. So t
// shows the work of a T or N before it, and not of one after.
func (r *replies) metaLine(code string, key []byte, found *finding) {
	f, now := r.format, r.client.Now()
	text := append(buffer.Grow(r.text, maxMetaLine), code...)
	for _, flag := range f.flags.text() {
		switch {
		case flag == 'O':
			text = append(append(text, ' '), f.token.text()...)
		case flag == 'k':
			encoded := f.base64Key
			if found != nil && found.read {
				encoded = found.Marks&item.Base64Key != 0
			}
			text = appendKey(append(text, " k"...), key, encoded, " b")
		case found == nil || strings.IndexByte(found.letters, flag) < 0:
		case flag == 'T':
			found.Expiry = f.exptime.at(now)
		case flag != 'N':
			text = found.appendFlag(append(text, ' ', flag), flag, now)
		case found.Marks&item.Created != 0:
			found.Expiry = f.createExptime.at(now)
		}
	}
	if found != nil && found.read {
		for i, mark := range [...]item.Marks{item.Claimed, item.Stale, item.Won} {
			if found.Marks&mark != 0 {
				text = append(text, ' ', "ZXW"[i])
			}
		}
	}
	text = append(text, "\r\n"...)
	r.text = text
}

func (f *finding) appendFlag(text []byte, flag byte, now uint32) []byte {
	var n uint64
	switch flag {
	case 't':
		return strconv.AppendInt(text, secondsLeft(f.Expiry, now), 10)
	case 'c':
		n = f.CAS
	case 'f':
		n = uint64(f.Flags)
	case 'l':
		n = uint64(f.Idle(now))
	case 's':
		n = uint64(f.ValueSize)
	case 'h':
		if f.Marks&item.Fetched != 0 {
			n = 1
		}
	}
	return strconv.AppendUint(text, n, 10)
}

// secondsLeft is -1 for an item that never expires.
func secondsLeft(expiry, now uint32) int64 {
	if expiry == 0 {
		return -1
	}
	return int64(max(expiry, now) - now)
}

// appendKey appends a key, in base64 and with a suffix if it is encoded or has to be.
func appendKey(text, key []byte, encoded bool, suffix string) []byte {
	if encoded || command.BreaksLine(key) {
		return append(base64.StdEncoding.AppendEncode(text, key), suffix...)
	}
	return append(text, key...)
}

func (r *replies) inspectedItem(key []byte, m item.Meta) {
	now := r.client.Now()
	text := appendKey(append(buffer.Grow(r.text, maxMetaLine), "ME "...), key, m.Marks&item.Base64Key != 0, "")
	r.text = fmt.Appendf(text, " exp=%d la=%d cas=%d fetch=%s cls=%d size=%d\r\n", secondsLeft(m.Expiry, now), m.Idle(now),
		m.CAS, stats.YesNo(m.Marks&item.Fetched != 0), stats.Class, command.ChargedSize(len(key), m.Flags, m.ValueSize))
}
