//go:build !linux

package server

import (
	"errors"

	"nhcd/internal/config"
)

func newRingEngine(*Server, config.Engine) (engine, error) {
	return nil, errors.New("this is not Linux")
}
