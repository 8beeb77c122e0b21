//go:build !linux

package pmemtier

import (
	"errors"

	"nhcd/internal/tierfile"
)

// MapDAX fails, as only Linux has DAX.
func MapDAX(*tierfile.File, int) (tierfile.Mapping, error) {
	return tierfile.Mapping{}, errors.ErrUnsupported
}
