//go:build !linux

package server

import "errors"

func newRingEngine(*Server) (engine, error) { return nil, errors.New("this is not Linux") }
