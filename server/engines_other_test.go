//go:build !linux

package server

var engines = []string{"evio"}
