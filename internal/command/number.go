package command

import "math/bits"

// ParseNumber reads a number as memcached does where it uses strtoul: white space
// and a sign may precede the digits, and white space or a NUL ends them.
func ParseNumber(text []byte) (magnitude uint64, negative, ok bool) {
	for len(text) > 0 && isSpace(text[0]) {
		text = text[1:]
	}
	if len(text) > 0 && (text[0] == '+' || text[0] == '-') {
		negative, text = text[0] == '-', text[1:]
	}
	magnitude, digits, ok := ParseDigits(text)
	if rest := text[digits:]; len(rest) > 0 && rest[0] != 0 && !isSpace(rest[0]) {
		return 0, false, false
	}
	return magnitude, negative, ok
}

// ParseUnsigned is ParseNumber for an unsigned number. As in memcached, a negative
// one passes if it wraps around to below 2^63.
func ParseUnsigned(text []byte) (uint64, bool) {
	n, negative, ok := ParseNumber(text)
	if negative {
		return -n, ok && int64(-n) >= 0
	}
	return n, ok
}

// ParseDigits reads the decimal digits that text starts with. It fails if there
// are none, or if they overflow.
func ParseDigits(text []byte) (n uint64, digits int, ok bool) {
	for ; digits < len(text) && text[digits]-'0' <= 9; digits++ {
		high, low := bits.Mul64(n, 10)
		if n = low + uint64(text[digits]-'0'); high != 0 || n < low {
			return 0, digits, false
		}
	}
	return n, digits, digits > 0
}

func isSpace(c byte) bool { return c == ' ' || '\t' <= c && c <= '\r' }
