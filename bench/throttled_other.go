//go:build !linux

package main

import "errors"

func throttled(*lab, *report) error { return errors.New("throttled: needs Linux") }

func terabyte(*lab, *report) error { return errors.New("terabyte: needs Linux") }
