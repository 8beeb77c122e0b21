//go:build !linux

package main

import "errors"

func throttled(*lab, *report) error { return errors.New("throttled: needs Linux") }
