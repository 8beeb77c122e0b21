package config

import (
	"fmt"
	"math"
	"strconv"
	"strings"
	"unicode"
)

var units = map[string]float64{
	"": 1, "b": 1,
	"k": 1 << 10, "ki": 1 << 10, "kib": 1 << 10, "kb": 1e3,
	"m": 1 << 20, "mi": 1 << 20, "mib": 1 << 20, "mb": 1e6,
	"g": 1 << 30, "gi": 1 << 30, "gib": 1 << 30, "gb": 1e9,
	"t": 1 << 40, "ti": 1 << 40, "tib": 1 << 40, "tb": 1e12,
	"p": 1 << 50,
}

// parseSize reads a number of bytes with an optional unit. MB is 10^6 and MiB is
// 2^20; a bare m is binary, as in memcached.
func parseSize(text string) (int64, error) {
	text = strings.TrimSpace(text)
	digits := strings.TrimRightFunc(text, unicode.IsLetter)
	unit, known := units[strings.ToLower(text[len(digits):])]
	n, err := strconv.ParseFloat(strings.TrimSpace(digits), 64)
	if !known || err != nil || n < 0 || math.IsNaN(n) || n*unit >= 1<<62 {
		return 0, fmt.Errorf("%q is not a size; write a number and a unit, such as 512MiB or 2GB", text)
	}
	return int64(n * unit), nil
}

func formatSize(n int64) string {
	for _, unit := range []string{"TiB", "TB", "GiB", "GB", "MiB", "MB", "KiB", "kB"} {
		if size := int64(units[strings.ToLower(unit)]); n >= size && n%size == 0 {
			return fmt.Sprint(n/size, unit)
		}
	}
	return fmt.Sprint(n, "B")
}
