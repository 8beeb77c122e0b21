//go:build !linux

package pmemtier

import (
	"errors"

	"nhcd/internal/tierfile"
)

func mapDAX(*tierfile.File, int) (memory []byte, unmap func() error, err error) {
	return nil, nil, errors.ErrUnsupported
}
