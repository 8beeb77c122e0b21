package command

import (
	"math"
	"testing"
)

func TestParseUnsignedFollowsMemcached(t *testing.T) {
	for text, want := range map[string]uint64{
		"0": 0, "007": 7, "+5": 5, " \t12": 12, "12  ": 12, "12 x": 12, "12\x00x": 12, "-0": 0,
		"18446744073709551615": math.MaxUint64,
	} {
		if got, ok := ParseUnsigned([]byte(text)); !ok || got != want {
			t.Errorf("%q gave %d, %v; want %d", text, got, ok, want)
		}
	}
	for _, text := range []string{"", " ", "x", "12x", "1.5", "-1", "+", "0x10", "18446744073709551616", "99999999999999999999"} {
		if got, ok := ParseUnsigned([]byte(text)); ok {
			t.Errorf("%q passed as %d", text, got)
		}
	}
}
