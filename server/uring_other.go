//go:build !linux

package server

import "errors"

func newUringEngine(*Server) (engine, error) { return nil, errors.New("this is not Linux") }
