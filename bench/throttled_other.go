//go:build !linux

package main

import "errors"

func needsLinux(*lab, *report) error { return errors.New("this needs Linux, for its loop devices") }

var throttled, drives, writes, mirrors, terabyte = needsLinux, needsLinux, needsLinux, needsLinux, needsLinux

func withThrottle(experiment func(*lab, *report) error) func(*lab, *report) error { return experiment }
