package protocol

import (
	"bytes"
	"math"

	"nhcd/internal/command"
)

// maxValueField is the largest value size that is a number at all to memcached.
const maxValueField = math.MaxInt32 - 2

// words are the first few of a line's words. memcached ignores the rest, except
// that the last may be noreply.
type words struct {
	first   [5][]byte
	last    []byte
	count   int
	noreply bool
}

func splitWords(line []byte) (w words) {
	for line = skipSpaces(line); len(line) > 0; line = skipSpaces(line) {
		if w.last, line = cutWord(line); w.count < len(w.first) {
			w.first[w.count] = w.last
		}
		w.count++
	}
	w.noreply = string(w.last) == "noreply"
	return w
}

// at returns a word, which is empty if the line is shorter.
func (w *words) at(i int) []byte { return w.first[i] }

func endsInNoreply(line []byte) bool { return splitWords(line).noreply }

// cutWord splits a line before its first space.
func cutWord(line []byte) (word, rest []byte) {
	// Most words are so short that a call would cost more than it saves.
	const short = 5
	for i, c := range line[:min(len(line), short)] {
		if c == ' ' {
			return line[:i], line[i:]
		}
	}
	if i := bytes.IndexByte(line, ' '); i >= 0 {
		return line[:i], line[i:]
	}
	return line, nil
}

func skipSpaces(line []byte) []byte {
	for len(line) > 0 && line[0] == ' ' {
		line = line[1:]
	}
	return line
}

// parseUint64 reads a word of up to 22 digits.
func parseUint64(word []byte) (uint64, bool) {
	n, digits, ok := command.ParseDigits(word)
	return n, ok && digits == len(word) && digits <= 22
}

// parseInt32 reads a word of up to 11 bytes: an optional minus sign, and digits.
// The sign alone is zero, as in memcached.
func parseInt32(word []byte) (int32, bool) {
	digits, negative := bytes.CutPrefix(word, []byte("-"))
	n, ok := parseUint64(digits)
	if negative {
		return int32(-n), (ok || len(digits) == 0) && n <= -math.MinInt32 && len(word) <= 11
	}
	return int32(n), ok && n <= math.MaxInt32 && len(word) <= 11
}

func parseExptime(word []byte) (exptime, bool) {
	n, ok := parseInt32(word)
	return exptime(n), ok
}

// parseUint32 reads a word of up to 11 digits.
func parseUint32(word []byte) (uint32, bool) {
	n, ok := parseUint64(word)
	return uint32(n), ok && n <= math.MaxUint32 && len(word) <= 11
}

// parseLong reads a word as strtol does.
func parseLong(word []byte) (int64, bool) {
	n, negative, ok := command.ParseNumber(word)
	if negative {
		return int64(-n), ok && n <= -math.MinInt64
	}
	return int64(n), ok && n <= math.MaxInt64
}
