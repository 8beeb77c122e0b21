//go:build !linux

package main

import "errors"

func lockMemory() error { return errors.ErrUnsupported }
